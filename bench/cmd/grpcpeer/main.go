// Command grpcpeer is a unary gRPC echo over a Unix socket.
package main

import (
	"context"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/halinit/halinit/bench/internal/load"
)

func main() {
	load.Main(map[string]func(load.Options) error{"serve": serve, "call": call})
}

func serve(o load.Options) error {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: o.Address})
	if err != nil {
		return err
	}
	echo := func(_ any, _ context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
		message := new(wrapperspb.BytesValue)
		return message, decode(message)
	}
	server := grpc.NewServer()
	server.RegisterService(&grpc.ServiceDesc{
		ServiceName: "bench.Echo",
		Methods:     []grpc.MethodDesc{{MethodName: "Echo", Handler: echo}},
	}, nil)
	load.Ready()
	return server.Serve(listener)
}

func call(o load.Options) error {
	conn, err := grpc.NewClient("unix:"+o.Address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	return load.Drive(o, func(message []byte) ([]byte, error) {
		answer := new(wrapperspb.BytesValue)
		err := conn.Invoke(context.Background(), "/bench.Echo/Echo", wrapperspb.Bytes(message), answer)
		return answer.GetValue(), err
	})
}

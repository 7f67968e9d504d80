module github.com/halinit/halinit/bench

go 1.26.0

replace github.com/halinit/halinit => ../

require (
	github.com/godbus/dbus/v5 v5.2.4
	github.com/halinit/halinit v0.0.0-00010101000000-000000000000
	golang.org/x/sys v0.51.0
	google.golang.org/grpc v1.86.0
	google.golang.org/protobuf v1.36.12
)

require (
	golang.org/x/net v0.65.0 // indirect
	golang.org/x/sync v0.25.0 // indirect
	golang.org/x/text v0.45.0 // indirect
	google.golang.org/genproto/googleapis/rpc v0.0.0-20260921155816-b14227669459 // indirect
)

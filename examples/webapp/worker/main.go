// Command worker asks the server for a greeting every second. It has no code to
// wait or retry: halinit starts it after the server, and again if it fails.
//
// With -once it asks once, which makes it the server's health check.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/halinit/halinit/properties"
)

func main() {
	log.SetFlags(0)
	once := flag.Bool("once", false, "ask once and exit")
	flag.Parse()
	props, err := properties.Open()
	if err != nil {
		log.Fatal(err)
	}
	for ; ; time.Sleep(time.Second) {
		if err := ask(props.Get("app.address")); err != nil {
			log.Fatal(err)
		}
		if *once {
			return
		}
	}
}

func ask(address string) error {
	request, err := http.NewRequestWithContext(context.Background(), http.MethodGet, "http://"+address, nil)
	if err != nil {
		return err
	}
	response, err := new(http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	fmt.Print("the server says ")
	_, err = io.Copy(os.Stdout, response.Body)
	return err
}

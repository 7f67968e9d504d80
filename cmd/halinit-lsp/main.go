// Command halinit-lsp is a language server for Android's rc files and halinit's HCL.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"runtime/debug"

	"github.com/halinit/halinit/internal/authoring/lsp"
	"github.com/halinit/halinit/internal/text/version"
)

const usage = `usage: halinit-lsp [--stdio] [--version]

A language server for Android's rc files and halinit's HCL. An editor starts it,
and speaks with it on stdin and stdout. Its settings come from the editor:

  {"halinit": {"android": true, "root": "DIR", "properties": {"NAME": "VALUE"}, "ignore": ["CODE"]}}

They mean what --android, --root, --prop and --ignore mean to "halinit check".
`

func main() {
	log.SetFlags(0)
	log.SetPrefix("halinit-lsp: ")
	for _, arg := range os.Args[1:] {
		switch arg {
		case "--stdio": // Some editors insist on saying so.
		case "-h", "--help":
			fmt.Print(usage)
			return
		case "--version":
			fmt.Print(version.Line("halinit-lsp"))
			return
		default:
			log.Printf("unknown argument %q\n%s", arg, usage)
			os.Exit(2)
		}
	}
	debug.SetGCPercent(400) // Each keystroke leaves garbage, and a quick answer is worth some memory.
	stdio := struct {
		io.Reader
		io.WriteCloser
	}{os.Stdin, os.Stdout}
	if err := lsp.Serve(context.Background(), stdio, log.Default()); err != nil {
		log.Fatal(err)
	}
}

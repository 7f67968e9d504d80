package supervisor_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"testing"

	"github.com/halinit/halinit/rcparse"
	"github.com/halinit/halinit/supervisor"
)

// In a program, this call comes first in main.
func TestMain(m *testing.M) {
	supervisor.Init()
	m.Run()
}

func Example() {
	file, problems := rcparse.Parse("greeter.rc", []byte(`
service greeter /bin/echo hello ${who}
    on_success shutdown
`))
	if err := problems.Err(); err != nil {
		log.Fatal(err)
	}
	runner, err := supervisor.NewRunner(supervisor.Config{
		Files:      []*rcparse.File{file},
		Properties: map[string]string{"who": "world"},
		Stdout:     os.Stdout,
		Logger:     slog.New(slog.DiscardHandler),
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(runner.Run(context.Background()))
	// Output:
	// greeter | hello world
	// 0 <nil>
}

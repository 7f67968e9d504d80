package rcparse_test

import (
	"fmt"

	"github.com/halinit/halinit/rcparse"
)

func Example() {
	file, diags := rcparse.Parse("web.rc", []byte(`service web /bin/web --port 8080
    usr nobody
    class main
`))
	fmt.Println(diags)
	hcl, _ := file.HCL()
	fmt.Print(string(hcl))
	// Output:
	// web.rc:2:5: error: unknown option "usr"; did you mean "user"?
	// service "web" {
	//   command = ["/bin/web", "--port", "8080"]
	//   class   = ["main"]
	// }
}

func ExampleExpand() {
	properties := map[string]string{"ro.hardware": "ranchu"}
	fmt.Println(rcparse.Expand("/init.${ro.hardware}.${variant:-user}.rc", func(name string) string { return properties[name] }))
	// Output: /init.ranchu.user.rc <nil>
}

package check

import (
	"maps"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

// lastOptionalUser is the last vendor API level at which a service needs no user line.
const lastOptionalUser = 34

// checkAndroid finds what halinit takes, but Android's init would refuse or ignore.
func (c *checker) checkAndroid() {
	// On a device a retired keyword is an error.
	c.list = slices.DeleteFunc(c.list, func(d diag.Diagnostic) bool { return d.Code == rcload.CodeIgnored })
	c.list = append(c.list, c.ManifestOnAndroid...)
	maps.DeleteFunc(c.causes, func(d diag.Diagnostic, _ *cause) bool { return d.Code == codeMakerExtension })
	if c.rooted || !slices.ContainsFunc(c.Config.PassedOver, isBuildInput) {
		for _, name := range c.Config.PassedOver {
			c.list.Warnf(diag.Position{File: name}, codeAndroidFile, "Android would run this file too, whatever its name; it was not checked")
		}
	}
	for _, file := range c.scripts() {
		c.checkAndroidFile(file)
	}
	c.checkDefaultClass()
	table := ids.LoadAndroid(c.Root)
	level := c.launchLevel()
	for _, service := range c.Config.Services {
		c.checkAndroidProgram(service.Args[0], service.Source.ArgPos(0))
		for i, arg := range service.Source.Args {
			c.checkAndroidExpansion(arg, service.Source.ArgPos(i))
		}
		if level > lastOptionalUser && !mentions(service, "user") {
			c.list.Errorf(service.Pos, codeAndroidValue, `at vendor API level %d, Android drops a service with no user; add "user root" if that is meant`, level)
		}
		for _, option := range service.Source.Options {
			c.checkAndroidLine(keyword.Option(option.Keyword), option, table)
		}
	}
	for command := range c.Config.Commands {
		c.checkAndroidLine(keyword.Command(command.Keyword), command, table)
	}
}

func (c *checker) checkAndroidExpansion(token string, pos diag.Position) {
	_, _ = rcparse.Expand(token, func(name string) string { // The loader reports bad syntax.
		c.checkAndroidProperty(name, pos)
		return name
	})
}

func (c *checker) checkAndroidProperty(name string, pos diag.Position) {
	if strings.HasPrefix(name, keyword.EnvPrefix) && c.Properties[name] == "" && !c.uses.set[name] {
		c.list.Errorf(pos, codeAndroidKeyword, "%s is halinit's own way to read its environment; on Android it is a property that nothing sets", name)
	}
}

// checkDefaultClass finds services that only the embedded script starts. Where
// a root has a boot script of its own, checkReachability does.
func (c *checker) checkDefaultClass() {
	embedded := false
	for command := range c.Config.Commands {
		if command.Keyword == "class_start" && command.Args[0] == rcload.DefaultClass {
			if embedded = command.Pos.File == rcload.EmbeddedName; !embedded {
				return
			}
		}
	}
	for _, service := range c.Config.Services {
		isStarted := c.uses.started.mayHave(service.Name) || isStockService(service.Name) || bootMode(service.File) != "" || // Those modes start the class.
			c.built && !service.File.OnVendorSide() // Android's programs start its own.
		if embedded && !service.Disabled && !mentions(service, "class", "interface") && !isStarted {
			c.list.Warnf(service.Pos, codeUnstartedClass,
				`service %q has no class, and Android's init.rc does not start the class "default"; add one, such as "class main"`, service.Name)
		}
	}
}

func checkEncoding(list *diag.List, file string, encoding textfile.Encoding, bareCR bool) {
	switch pos := (diag.Position{File: file, Line: 1, Column: 1}); {
	case encoding == textfile.UTF8BOM:
		list.Errorf(pos, codeAndroidFile, "Android takes the byte-order mark for part of the first word; save the file as UTF-8 without one")
	case encoding == textfile.UTF16:
		list.Errorf(pos, codeAndroidFile, "Android cannot read UTF-16; save the file as UTF-8")
	case bareCR:
		list.Errorf(pos, codeAndroidFile, "Android takes a file whose lines end in CR for one long line; save it with LF")
	}
}

func (c *checker) checkAndroidFile(file *rcload.File) {
	whole := diag.Position{File: file.Name}
	checkEncoding(&c.list, file.Name, file.Encoding, file.BareCR)
	if strings.EqualFold(path.Ext(file.Name), ".hcl") {
		c.list.Errorf(whole, codeAndroidFile, "Android cannot read HCL; try: halinit convert --to rc %s", file.Name)
	}
	if file.Symlink {
		c.list.Addf(errorIf(c.rooted), whole, codeAndroidFile, "Android does not read a script that is a symlink; put the file itself here")
	}
	if path.Dir(file.Path) == "/etc/init" {
		c.list.Errorf(whole, codeAndroidFile, "Android does not look in /etc/init; move this to /vendor/etc/init or /system/etc/init")
	}
	for _, imported := range file.Parsed.Imports {
		c.checkAndroidExpansion(imported.Path, imported.Pos)
		liesInTop := bootMode(file) == "recovery" || c.rooted && c.exists("/"+imported.Path)
		if !path.IsAbs(imported.Path) && !strings.HasPrefix(imported.Path, "$") && !liesInTop {
			c.list.Warnf(imported.Pos, codeAndroidValue, "Android looks for this in /, not beside this file; give the full path")
		}
	}
	for _, action := range file.Parsed.Actions {
		for _, trigger := range action.Triggers {
			if trigger.Event == halinitEvent {
				c.list.Errorf(trigger.Pos, codeAndroidKeyword, "only halinit fires %s; on Android, use property:sys.boot_completed=1", halinitEvent)
			}
			c.checkAndroidProperty(trigger.Property, trigger.Pos)
		}
	}
}

func (c *checker) checkAndroidLine(k *keyword.Keyword, line rcparse.Line, table *ids.Table) {
	switch k.Origin {
	case keyword.Halinit:
		c.list.Errorf(line.Pos, codeAndroidKeyword, "%q is halinit's own option, which Android refuses", k.Name)
		return
	case keyword.Retired:
		if !c.stillHas(k, line.Pos) {
			c.list.Errorf(line.Pos, codeAndroidKeyword, "Android dropped %q after version %s, and now refuses it", k.Name, k.Until)
		}
		return
	case keyword.Android:
	}
	for arg := range arguments(k, line) {
		if arg.Own {
			c.list.Errorf(arg.pos, codeAndroidKeyword, "%q is halinit's own addition to %s, which Android does not understand", arg.text, k.Name)
		}
		if arg.Expands(arg.text) || strings.Contains(arg.text, "$") && keyword.Command(k.Name) == k {
			c.checkAndroidExpansion(arg.text, arg.pos)
		}
		if _, there := lookUp(table, arg); there != nil {
			if _, here := lookUp(c.Config.IDs, arg); here == nil {
				c.list.Errorf(arg.pos, codeAndroidValue, "Android does not know the %s %q, which only /etc defines; use one of Android's ids, or a number", arg.Name, arg.text)
			}
		}
		if strings.HasPrefix(k.Name, "memcg.") {
			if n, _ := keyword.ParseInt(arg.text); n > math.MaxInt32 {
				c.list.Errorf(arg.pos, codeAndroidValue, "Android refuses a limit above %d", math.MaxInt32)
			}
		}
		if arg.Kind == keyword.Program {
			c.checkAndroidProgram(arg.text, arg.pos)
		}
	}
}

func (c *checker) checkAndroidProgram(program string, pos diag.Position) {
	if strings.ContainsAny(program, "/$") {
		return
	}
	// Init runs in "/", so a bare name does work for a program that lies there.
	if !c.rooted || !c.exists("/"+program) {
		c.list.Errorf(pos, codeAndroidValue, "Android does not search PATH for %q; give the program's full path", program)
	}
}

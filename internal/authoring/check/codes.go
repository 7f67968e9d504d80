package check

import (
	"fmt"
	"slices"

	"github.com/halinit/halinit/internal/text/suggest"
)

// The codes that other packages tell apart.
const (
	CodeAfterOneshot   = "after-oneshot"
	CodeEnvFile        = "env-file"
	CodeHostLinker     = "host-linker"
	CodeMissingLinker  = "missing-linker"
	CodeMissingManager = "missing-hwservicemanager"
	CodeUndeclared     = "undeclared-interface"
	CodeWrongCPU       = "wrong-cpu"
)

const (
	codeAbsentPartition  = "absent-partition"
	codeAndroidFile      = "android-file"
	codeAndroidKeyword   = "android-keyword"
	codeAndroidValue     = "android-value"
	codeEmptyClass       = "empty-class"
	codeMakerExtension   = "maker-extension"
	codeMissingLibrary   = "missing-library"
	codeMissingProgram   = "missing-program"
	codeNeverStarted     = "never-started"
	codeNotExecutable    = "not-executable"
	codeNothingToCheck   = "nothing-to-check"
	codePackedAPEX       = "packed-apex"
	codePassedOver       = "passed-over"
	codePropertyType     = "property-type"
	codeReadOnly         = "read-only-property"
	codeRepeatedOption   = "repeated-option"
	codeShellSyntax      = "shell-syntax"
	codeUnbuilt          = "unbuilt-tree"
	codeUnfiredEvent     = "unfired-event"
	codeUnknownCode      = "unknown-code"
	codeUnknownCommand   = "unknown-command"
	codeUnknownInterface = "unknown-interface"
	codeUnknownOption    = "unknown-option"
	codeUnprovided       = "unprovided-hal"
	codeUnstartedClass   = "unstarted-class"
	codeUnusedIgnore     = "unused-ignore"
	codeVersion          = "interface-version"
	codeWrongTransport   = "interface-transport"
)

type rule struct{ code, title string }

// rules has every code that a check can give, those of the loaders too, in alphabetical order.
var rules = []rule{
	{"absent-partition", "A part of the device that the scripts refer to is not in the root"},
	{"after-cycle", "Services wait for each other"},
	{"after-oneshot", "A service does not wait for the end of the job that it comes after"},
	{"android-file", "Android would not read this file as halinit does"},
	{"android-keyword", "Android does not know this keyword"},
	{"android-manifest-encoding", "Android cannot read the manifest's encoding"},
	{"android-manifest-ignored", "Android ignores a fragment that has no main manifest"},
	{"android-manifest-space", "Android keeps the white space around a value"},
	{"android-manifest-void", "One file makes Android drop the whole manifest"},
	{"android-value", "Android would refuse or misread this value"},
	{"argument-count", "A line has too few or too many arguments"},
	{"bad-expansion", "A dollar sign does not expand as it seems to"},
	{"bad-trigger", "A trigger is invalid or misleading"},
	{"bad-value", "An argument is invalid or misleading"},
	{"conflicting-options", "Options contradict each other"},
	{"continuation", "A backslash does not continue the line as it seems to"},
	{"duplicate-interface", "An interface is provided twice"},
	{"duplicate-service", "A service is defined twice"},
	{"empty-class", "No service is in the class"},
	{"encoding", "The file is not text"},
	{"env-file", "An environment file is missing or has a bad line"},
	{"host-linker", "A program needs the host's linker, which an image would lack"},
	{"ignored", "A keyword of old Android does nothing"},
	{"import-cycle", "Files import each other"},
	{"import-depth", "Imports are nested too deeply"},
	{"interface-transport", "A service's interface is declared as passthrough"},
	{"interface-version", "An interface is declared only at a lower version"},
	{"lookalike", "A character looks like another"},
	{"maker-extension", "The device's own init or libc knows words that Android's does not"},
	{"manifest-conflict", "Entries of manifests contradict each other"},
	{"manifest-empty", "A manifest's entry declares nothing"},
	{"manifest-ignored", "A part of a manifest is ignored"},
	{"manifest-limit", "A manifest declares too much"},
	{"manifest-missing", "A manifest lacks an element or attribute"},
	{"manifest-syntax", "A manifest is not valid XML"},
	{"manifest-transport", "A manifest's entry has the wrong transport"},
	{"manifest-type", "A manifest has the wrong type for its place"},
	{"manifest-unreadable", "A manifest cannot be read"},
	{"manifest-value", "A manifest has an invalid value"},
	{"misplaced", "A line is in the wrong kind of section"},
	{"missing-hwservicemanager", "libhidl needs a file that is not there"},
	{"missing-library", "A shared library is missing"},
	{"missing-linker", "A program's linker is missing"},
	{"missing-program", "A program is missing"},
	{"never-started", "Nothing starts a disabled service"},
	{"not-executable", "A program cannot be executed"},
	{"nothing-to-check", "No script was found"},
	{"packed-apex", "Files lie in an APEX that is not unpacked"},
	{"passed-over", "A file's name keeps it from being read"},
	{"property-comment", "A property's value includes a comment"},
	{"property-context", "A line of property_contexts is invalid"},
	{"property-continuation", "A property's value ends in a backslash"},
	{"property-file-ignored", "A .prop file is in a place that is not read"},
	{"property-ignored", "A line of a .prop file has no effect"},
	{"property-name", "A property's name is invalid"},
	{"property-syntax", "A line of a .prop file cannot be read"},
	{"property-type", "A value does not fit the property's type"},
	{"property-value", "A property's value is invalid"},
	{"read-only-property", "A read-only property is set again"},
	{"repeated-file", "A script is loaded twice"},
	{"repeated-option", "An option replaces an earlier one"},
	{"shell-syntax", "A command line is written for a shell"},
	{"single-quote", "Single quotes do not quote"},
	{"syntax", "A line cannot be read"},
	{"too-large", "A file exceeds a limit"},
	{"too-late", "A command runs after the service that needs it has started"},
	{"unbuilt-tree", "The root holds sources, and lacks what a build adds"},
	{"unclosed-quote", "A quote is not closed"},
	{"undeclared-interface", "No manifest declares an interface"},
	{"unfired-event", "Nothing fires an event"},
	{"unknown-code", "A comment names a code that does not exist"},
	{"unknown-command", "A command is unknown"},
	{"unknown-group", "A group is unknown"},
	{"unknown-interface", "No service provides an interface"},
	{"unknown-option", "An option is unknown"},
	{"unknown-section", "A section is unknown"},
	{"unknown-service", "No service has that name"},
	{"unknown-user", "A user is unknown"},
	{"unprovided-hal", "No service provides a declared HAL"},
	{"unreadable", "A file cannot be read"},
	{"unresolved-import", "An imported file does not exist"},
	{"unset-property", "A path needs a property that has no value"},
	{"unstarted-class", "Nothing starts a service's class"},
	{"unused-ignore", "A comment silences nothing"},
	{"writable-file", "Others can change a file"},
	{"wrong-cpu", "A program is built for another CPU"},
}

// Codes returns every code, in alphabetical order.
func Codes() []string {
	codes := make([]string, len(rules))
	for i, r := range rules {
		codes[i] = r.code
	}
	return codes
}

// title says in a few words what a code stands for. It is empty for an unknown one.
func title(code string) string {
	if i := slices.IndexFunc(rules, func(r rule) bool { return r.code == code }); i >= 0 {
		return rules[i].title
	}
	return ""
}

// ValidateCode returns an error unless findings can have that code.
func ValidateCode(code string) error {
	if title(code) == "" {
		return fmt.Errorf("unknown code %q%s", code, suggest.Hint(code, slices.Values(Codes())))
	}
	return nil
}

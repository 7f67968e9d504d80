package check

import (
	"bytes"
	"debug/elf"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
)

// Makers add keywords to Android's init, and users to its libc. Those words are
// among the constants of these files.
var (
	initPlaces = []string{"/system/bin/init", "/init"}
	libcPlaces = []string{"/system/lib64/bootstrap/libc.so", "/system/lib/bootstrap/libc.so", "/system/lib64/libc.so", "/system/lib/libc.so"}
)

// largestLibrary bounds what is read of a program or library.
const largestLibrary = 16 << 20

// makerIf returns the cause for a word that only the device's own init or libc knows, if it is one.
func (c *checker) makerIf(known bool) *cause {
	if !known {
		return nil
	}
	return c.lack("/system", codeMakerExtension,
		"the device's own init and libc know words that Android's do not; its lines are sound there, but halinit cannot run them")
}

// makersKeyword is makerIf for an unknown keyword. A compiler may leave a short one only
// within other strings, which is evidence enough for a script that was built with that init.
func (c *checker) makersKeyword(word string, d diag.Diagnostic) *cause {
	file := c.scriptNamed[d.File]
	_, hint, _ := strings.Cut(d.Message, "did you mean")
	if meant := firstQuoted(hint); meant != "" && (strings.HasPrefix(meant, word) || strings.HasPrefix(word, meant)) {
		return nil // Every init has words such as "disable" and "groups", but not as keywords.
	}
	isSystems := file != nil && strings.HasPrefix(file.Path, "/system/") && hint == ""
	return c.makerIf(c.knows(initPlaces, word) || isSystems && len(word) > 2 && bytes.Contains(c.constantsOf(initPlaces), []byte(word)))
}

// knows reports whether a built device has the word as a string of its own in one of those files.
func (c *checker) knows(places []string, word string) bool {
	return word != "" && bytes.Contains(c.constantsOf(places), []byte("\x00"+word+"\x00"))
}

// constantsOf returns those of the first file that can be read.
func (c *checker) constantsOf(places []string) []byte {
	if _, read := c.constants[places[0]]; !read && c.built {
		var constants []byte
		for i := 0; i < len(places) && len(constants) == 0; i++ {
			constants = c.readConstants(places[i])
		}
		c.constants[places[0]] = constants
	}
	return c.constants[places[0]]
}

func (c *checker) readConstants(name string) []byte {
	content := c.readFile(name, largestLibrary)
	program, err := elf.NewFile(bytes.NewReader(content))
	if err != nil {
		return nil
	}
	if section, size := program.Section(".rodata"), uint64(len(content)); section != nil && section.Offset < size {
		return content[section.Offset:][:min(section.FileSize, size-section.Offset)]
	}
	return nil
}

// lastLevels gives the API level of each version of Android that dropped keywords.
var lastLevels = map[string]int{"5.1": 22, "6": 23, "7.1": 25, "8.1": 27, "10": 29, "12L": 32}

// stillHas reports whether the root's own Android is old enough for a retired keyword.
func (c *checker) stillHas(k *keyword.Keyword, at diag.Position) bool {
	if level := c.sdk(); level > 0 {
		return level <= lastLevels[k.Until]
	}
	return c.device && len(c.Config.Files) > 0 && at.File == c.Config.Files[0].Name // init.rc comes with init.
}

// stockServices are those of Android itself that scripts name. A build may leave
// one out, or put it in an APEX, without changing the scripts that name it, and
// Android's own programs start several of them.
var stockServices = []string{
	"adbd", "apexd", "apexd-bootstrap", "apexd-snapshotde", "art_boot", "artd", "audio-hal-2-0", "audio_proxy_service", "audioserver",
	"blank_screen", "bootanim", "boringssl_self_test32", "boringssl_self_test32_vendor", "boringssl_self_test64", "boringssl_self_test64_vendor",
	"bpfloader", "cameraserver", "charger", "console",
	"derive_classpath", "derive_sdk", "drm", "gatekeeperd", "gpu", "healthd", "heapprofd", "hwservicemanager", "inputflinger", "installd",
	"keystore", "keystore2", "lmkd", "logd", "logd-reinit", "mdnsd", "media", "media.swcodec", "media.tuner", "mediadrm", "mediaextractor", "mediametrics",
	"netd", "odsign", "prng_seeder", "servicemanager", "statsd", "storaged", "surfaceflinger", "system_aconfigd_platform_init", "thermalservice",
	"tombstoned", "traced", "traced_probes", "ueventd", "update_engine", "update_verifier", "update_verifier_nonencrypted",
	"vendor.audio-hal-2-0", "vendor.audio-hal-4-0-msd", "vndservicemanager", "vold", "wait_for_keymaster", "wificond", "zygote", "zygote_secondary",
}

func isStockService(name string) bool { return slices.Contains(stockServices, name) }

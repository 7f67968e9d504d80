package check

import (
	"io"
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/text/diag"
)

var partitions = []string{"/system", "/system_ext", "/vendor", "/odm", "/product"}

// tree is what kind of root is being checked, and what it lacks. The same line is
// a fault in a container's few files, and routine in scripts that serve many boards.
type tree struct {
	// partitioned is set if the scripts lie in Android's partitions.
	partitioned bool
	// device is set for a phone's files, or a part of them.
	device bool
	// built is set if those are the outcome of a build, with its libraries.
	built bool

	// sources is set for a tree that is yet to be built, or to be joined with others.
	sources *cause
	// unfollowed is the first import, or other script, that could not be read.
	unfollowed *cause
	// missing is the first import whose file does not exist.
	missing *cause
	// unparsed is the first manifest of which nothing could be read.
	unparsed *cause
	// noSystem and noVendor are set if that side's scripts are not there.
	noSystem, noVendor *cause
	// boardScripts is set if there are scripts that only Android's init.rc would import.
	boardScripts bool

	listed   map[string][]string // the entries of folders
	variants map[string]string   // by their folder
	indexed  map[string][]string // the files in a dump's index, by their last names
}

func (c *checker) surveyTree() {
	if c.Root.IsReal() {
		return
	}
	c.partitioned = c.isFilled("/system/etc/init") || !c.isFilled("/etc/init") && c.anyPartitionHas("etc/init")
	stamped := c.Property("ro.build.version.sdk")+c.Property("ro.vendor.build.version.sdk") != ""
	c.built = stamped && (c.anyPartitionHas("lib") || c.anyPartitionHas("lib64"))
	stockBoot := c.Config.DeviceBoot && c.uses.started.exact["servicemanager"]
	c.device = c.built || stockBoot
	if !c.partitioned {
		return
	}
	if bare := c.partitionsWithoutPrograms(); len(bare) > 0 {
		c.sources = c.lack(bare[0], codeUnbuilt, "there are scripts but no bin folder in %s, as in a tree of sources; check the built tree too",
			strings.Join(bare, " and "))
	} else if stockBoot && !c.uses.defined["servicemanager"] {
		c.sources = c.lack("/system", codeUnbuilt, "/system has Android's init.rc, but not even servicemanager's script; check the built tree too")
	}
	if !c.Config.DeviceBoot && !c.named() {
		c.boardScripts = c.isFilled("/vendor/etc/init/hw")
		if !c.isFilled("/system/etc/init") || c.boardScripts {
			c.noSystem = c.absent("/system")
		}
	}
	if !c.isFilled("/vendor/etc/init") {
		c.noVendor = c.absent("/vendor")
	}
}

// entries returns the names in a folder below the root. One that cannot be listed has none.
func (c *checker) entries(folder string) []string {
	names, known := c.listed[folder]
	if !known {
		entries, _ := c.Root.ReadDir(folder)
		for _, entry := range entries {
			names = append(names, entry.Name())
		}
		c.listed[folder] = names
	}
	return names
}

func (c *checker) exists(file string) bool {
	_, err := c.Root.Stat(file)
	return err == nil
}

func (c *checker) isFilled(folder string) bool { return len(c.entries(folder)) > 0 }

// readFile returns the start of a file below the root, or nothing unless it is a regular one that can be read.
func (c *checker) readFile(name string, most int64) []byte {
	if info, err := c.Root.Stat(name); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	return c.readRegular(name, most)
}

func (c *checker) readRegular(name string, most int64) []byte {
	file, err := c.Root.Open(name)
	if err != nil {
		return nil
	}
	defer file.Close()
	content, _ := io.ReadAll(io.LimitReader(file, most)) // What cannot be read is not blamed.
	return content
}

func (c *checker) anyPartitionHas(folder string) bool {
	return slices.ContainsFunc(partitions, func(partition string) bool { return c.isFilled(path.Join(partition, folder)) })
}

// partitionsWithoutPrograms returns those with scripts and no bin folder, if so
// many programs are wanted from them that nobody can have just forgotten those.
func (c *checker) partitionsWithoutPrograms() []string {
	const manyPrograms, manyScripts = 10, 3
	bare := slices.DeleteFunc(slices.Clone(partitions), func(partition string) bool {
		return !c.isFilled(partition+"/etc/init") || c.isFilled(partition+"/bin")
	})
	programs, scripts := 0, map[*rcload.File]bool{}
	for _, service := range c.Config.Services {
		if slices.Contains(bare, topFolder(service.Args[0])) {
			programs++
			scripts[service.File] = true
		}
	}
	if programs < manyPrograms || len(scripts) < manyScripts {
		return nil
	}
	return bare
}

// topFolder returns the partition or other folder in "/" that a file lies in, if any.
func topFolder(file string) string {
	top, rest, inFolder := strings.Cut(strings.TrimPrefix(path.Clean(file), "/"), "/")
	switch {
	case !inFolder || !path.IsAbs(file):
		return ""
	case top == "system" && strings.HasPrefix(rest, "vendor/"):
		return "/vendor"
	}
	return "/" + top
}

func (c *checker) absent(partition string) *cause {
	what, advice := partition, "add it to the root"
	switch {
	case partition == "/system" && c.boardScripts:
		what, advice = "/system with an init.rc, which would import the scripts in /vendor/etc/init/hw", "add it, or name those scripts as arguments"
	case c.isFilled(partition):
		what = "scripts in " + partition
	}
	return c.lack(partition, codeAbsentPartition, "the root has no %s; %s", what, advice)
}

// forOtherBoards returns the cause for several lines of one file that a built device has no use for.
func (c *checker) forOtherBoards(file, code, fact string) *cause {
	by := c.cause(diag.Diagnostic{Position: diag.Position{File: file}, Severity: diag.Warning, Code: code, Message: fact + ", likely for other boards"})
	by.least = 2
	return by
}

// packed is the cause for what may lie in an APEX that is not unpacked.
func (c *checker) packed() *cause {
	return c.lack("/apex", codePackedAPEX, "the device's APEXes are packed or absent; unpack each into a folder beside it")
}

// lastWithSbin is the last API level at which Android has that folder.
const lastWithSbin = 29

// whyNoFile returns the cause, if there is one, for which the root lacks a file that the device may have.
func (c *checker) whyNoFile(file string) *cause {
	top := topFolder(file)
	if c.device && (top == "/bin" || top == "/etc") {
		top = "/system"
	}
	isPartition := slices.Contains(partitions, top)
	switch {
	case !c.partitioned:
		return nil
	case c.wasLost(file):
		return c.incomplete()
	case top == "/sbin" && c.sdk() > lastWithSbin:
	case c.sources != nil && !c.isFilled(top+"/bin") && (isPartition || c.device):
		return c.sources
	case top == "/apex" && c.device:
		if name, _, _ := strings.Cut(strings.TrimPrefix(file, "/apex/"), "/"); !c.isFilled("/apex/" + name) {
			return c.packed()
		}
	case isPartition && !c.isFilled(top+"/bin") && !c.isFilled(top+"/etc/init"),
		c.device && top != "" && !c.isFilled(top):
		return c.absent(top)
	}
	return nil
}

// whyNoScript returns the cause, if there is one, for which the scripts may be
// fewer than the device has. With vendorSide, those of Android itself do not count.
func (c *checker) whyNoScript(vendorSide bool) *cause {
	switch {
	case c.unfollowed != nil:
		return c.unfollowed
	case c.noSystem != nil && (!vendorSide || c.boardScripts):
		return c.noSystem
	case c.noVendor != nil && (vendorSide || c.device):
		return c.noVendor
	case c.sources != nil && (c.device || vendorSide):
		return c.sources
	case c.built && c.isFilled("/vendor/apex") && vendorSide:
		return c.packed()
	}
	return nil
}

package trace

import (
	"cmp"
	"slices"

	"github.com/halinit/halinit/internal/binder/tap"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/text/fqname"
)

// maxObjects bounds the sessions and callbacks that are remembered, since nothing tells of their end.
const maxObjects = 1 << 16

// filter chooses the calls to the named HALs, and those to their sessions and callbacks.
type filter struct {
	names   []fqname.Name
	servers map[int]bool // the pids that have been seen to serve a named HAL
	// objects has those that a HAL has returned or been passed.
	objects map[object]verdict
}

// object is one as a HAL's process numbers it.
type object struct {
	pid int
	id  int64
}

// verdict says whether a call is wanted, and which instance it belongs to.
type verdict struct {
	instance string
	wanted   bool
}

func newFilter(names []fqname.Name) *filter {
	return &filter{names, map[int]bool{}, map[object]verdict{}}
}

// judge also passes its verdict on to the objects that a HAL is passed, and those that it returns.
func (f *filter) judge(record tap.Record, token fqname.Name) verdict {
	inPackage := slices.ContainsFunc(f.names, func(name fqname.Name) bool { return name.Package == token.Package })
	if isHousekeeping(token) && !inPackage {
		return verdict{}
	}
	instances := record.Instances
	v, known := f.objects[object{record.Server, record.Object}]
	if !known {
		v, known = f.objects[object{record.Caller, record.Target}]
	}
	switch {
	case len(instances) > 0:
		v = verdict{instance: instances[0]}
	case known:
		instances = []string{v.instance}
	default: // It changed hands unseen, so it belongs to a HAL by its package, or by its processes.
		v.wanted = inPackage || f.servers[record.Server] || f.servers[record.Caller]
	}
	v.wanted = v.wanted || len(f.names) == 0 || token.Package == hidl.BasePackage.Package
	for _, name := range f.names {
		if implements(record, token, name) && (name.Instance == "" || slices.Contains(instances, name.Instance)) {
			v = verdict{cmp.Or(name.Instance, v.instance), true}
			f.servers[record.Server] = f.servers[record.Server] || len(record.Instances) > 0
		}
	}
	for _, passed := range slices.Concat(record.Request.Objects, record.Reply.Objects) {
		f.remember(object{record.Server, passed.ID}, v)
	}
	return v
}

func (f *filter) remember(o object, v verdict) {
	if len(f.objects) > maxObjects {
		clear(f.objects)
	}
	if v.instance == "" {
		return
	}
	if earlier, known := f.objects[o]; known { // Two HALs of one process may share it.
		if v.wanted = v.wanted || earlier.wanted; earlier.instance != v.instance {
			v.instance = ""
		}
	}
	f.objects[o] = v
}

// isHousekeeping reports whether calls are those by which programs find, probe and register HALs.
func isHousekeeping(token fqname.Name) bool {
	return token.Package == hidl.BasePackage.Package || token.Package == "android.hidl.manager" || token.Package == "halinit.registry"
}

// implements reports whether the object that was called has the wanted interface, or
// one of the wanted package.
func implements(record tap.Record, token, wanted fqname.Name) bool {
	fits := func(name fqname.Name) bool {
		return name.Package == wanted.Package && name.Version.Major == wanted.Version.Major &&
			(wanted.Interface == "" || name.Interface == wanted.Interface)
	}
	if len(record.Chain) == 0 { // The token may be that of any version that the object extends.
		return fits(token)
	}
	return slices.ContainsFunc(record.Chain, func(descriptor string) bool {
		name, _ := fqname.ParseInterface(descriptor)
		return fits(name) && name.Version.Serves(wanted.Version)
	})
}

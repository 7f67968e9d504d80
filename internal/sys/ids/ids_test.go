package ids_test

import (
	"reflect"
	"slices"
	"testing"

	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
)

func root(t *testing.T) rootfs.Root {
	root, err := rootfs.New(testkit.Files{
		"etc/passwd":        "# users\r\nweb:x:500:600::/srv:/bin/sh\r\nnobody:x:65534:65534::/:\nbroken\n_apt:x:42:1::/:\n",
		"etc/group":         "web:x:600:\naudio:x:29:other,web\n",
		"vendor/etc/passwd": "vendor_rfs::2903:2903::/:/bin/sh\nsystem::7:7::/:\n",
	}.Tree(t))
	testkit.Must(t, err)
	return root
}

func TestUser(t *testing.T) {
	table := ids.Load(root(t))
	for name, want := range map[string]uint32{
		"web": 500, "nobody": 65534, "_apt": 42, "vendor_rfs": 2903,
		"root": 0, "system": 1000, "media_rw": 1023, "drmrpc": 1026, "uprobestats": 1093, "shell": 2000, "readproc": 3009, "virtualmachine": 3013,
		"1234": 1234, "0x10": 16, "010": 8, "oem_2901": 2901, "u0_a5": 10005, "u10_i3": 1090003, "u10_system": 1001000,
	} {
		if user, err := table.User(name); user.UID != want || err != nil {
			t.Errorf("User(%q) = %+v, %v; want uid %d", name, user, err, want)
		}
	}
	for _, name := range []string{"", "broken", "-1", "4294967295", "12x", "1_0", "oem_1", "u0_a10000", "u1001_a1", "u0_nosuch"} {
		if user, err := table.User(name); err == nil {
			t.Errorf("User(%q) = %+v, %v", name, user, err)
		}
	}
	if got, _ := table.User("500"); !reflect.DeepEqual(got, ids.User{Name: "web", UID: 500, GID: 600, Listed: true, Home: "/srv", Groups: []uint32{29}}) {
		t.Errorf("uid 500 is %+v", got)
	}
	_, err := table.User("sytsem")
	testkit.Contains(t, err.Error(), `unknown user "sytsem"; did you mean "system"?`)
}

func TestGroups(t *testing.T) {
	table := ids.Load(root(t))
	for name, want := range map[string]uint32{"audio": 29, "inet": 3003, "vendor_rfs": 2903, "77": 77} {
		if gid, err := table.Group(name); gid != want || err != nil {
			t.Errorf("Group(%q) = %d, %v; want %d", name, gid, err, want)
		}
	}
	if got := table.GroupsOf(500); !slices.Equal(got, []uint32{600, 29}) {
		t.Errorf("web is in %v", got)
	}
	if gid, _ := ids.LoadAndroid(root(t)).Group("audio"); gid != 1005 {
		t.Errorf("on Android, audio is %d", gid)
	}
}

func TestAbsentPartition(t *testing.T) {
	table := ids.Load(root(t))
	for name, want := range map[string]bool{"odm_x": true, "vendor_x": false, "x": false} {
		if _, absent := table.AbsentPartition(name); absent != want {
			t.Errorf("AbsentPartition(%q) = %v", name, absent)
		}
	}
}

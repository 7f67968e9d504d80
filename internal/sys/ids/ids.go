// Package ids turns the names of users and groups into numbers. It asks the
// root's /etc/passwd and /etc/group first, then Android's fixed table, then the
// files of Android's partitions. It needs no libc and no name service.
package ids

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/internal/text/textfile"
)

// partitions may each define ids, with names that begin with the partition's own.
var partitions = []string{"system_ext", "system", "vendor", "odm", "product"}

// User is an account.
type User struct {
	Name string // its number, if it has no name
	UID  uint32
	GID  uint32 // the primary group in its passwd line, or else UID

	// Listed is set if it has a passwd line. Only then has it the rest.
	Listed bool
	Home   string
	Groups []uint32 // the others, which list it as a member

	// fault is what is wrong with its line. To go on without the line would be to guess at its group.
	fault error
}

// Table is the users and groups of one root at one time. It is safe for
// concurrent use.
type Table struct {
	users     map[string]User
	usersByID map[uint32]User
	groups    map[string]uint32
	memberOf  map[string][]uint32
	hasPasswd map[string]bool // by partition
}

// Load reads the root's files. One that is missing or unreadable defines
// nothing, as in an image built from scratch.
func Load(root rootfs.Root) *Table { return load(root, "/etc") }

// LoadAndroid is Load without /etc, and so knows what Android's own init would.
func LoadAndroid(root rootfs.Root) *Table { return load(root) }

func load(root rootfs.Root, firstFolders ...string) *Table {
	t := &Table{
		users: map[string]User{}, usersByID: map[uint32]User{}, groups: map[string]uint32{},
		memberOf: map[string][]uint32{}, hasPasswd: map[string]bool{},
	}
	for _, folder := range firstFolders {
		t.readFolder(root, folder)
	}
	for name, id := range androidIDs() {
		t.addUser(User{Name: name, UID: id, GID: id})
		t.addGroup(name, id)
	}
	for _, partition := range partitions {
		t.hasPasswd[partition] = t.readFolder(root, "/"+partition+"/etc")
	}
	return t
}

// readFolder reads passwd and group, and reports whether there was a passwd.
func (t *Table) readFolder(root rootfs.Root, dir string) bool {
	users := records(root, dir+"/passwd")
	for _, fields := range users {
		uid, okUID := decimal(fields[2])
		gid, okGID := decimal(fields[3])
		user := User{Name: fields[0], UID: uid, GID: gid, Listed: true, Home: fields[5]}
		if !okUID || !okGID {
			user.fault = fmt.Errorf("the line for %q in %s/passwd has no valid uid and gid", user.Name, dir)
		}
		if _, taken := t.users[user.Name]; !taken && user.Name != "" {
			t.users[user.Name] = user
		}
		if _, taken := t.usersByID[uid]; !taken && okUID {
			t.usersByID[uid] = user
		}
	}
	for _, fields := range records(root, dir+"/group") {
		if gid, ok := decimal(fields[2]); ok && fields[0] != "" {
			t.addGroup(fields[0], gid)
			for member := range strings.FieldsFuncSeq(fields[3], func(r rune) bool { return r == ',' }) {
				t.memberOf[member] = append(t.memberOf[member], gid)
			}
		}
	}
	return users != nil
}

// records returns the first six fields of each line of a file like /etc/passwd.
func records(root rootfs.Root, path string) [][6]string {
	if info, err := root.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	file, err := root.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	text, err := textfile.Read(file)
	if err != nil {
		return nil
	}
	all := [][6]string{}
	for line := range strings.Lines(text.Content) {
		var fields [6]string
		copy(fields[:], strings.Split(strings.TrimSpace(line), ":"))
		if !strings.HasPrefix(fields[0], "#") && strings.Contains(line, ":") {
			all = append(all, fields)
		}
	}
	return all
}

func decimal(text string) (uint32, bool) {
	n, err := strconv.ParseUint(strings.TrimPrefix(strings.TrimSpace(text), "+"), 10, 32)
	return uint32(n), err == nil && n != math.MaxUint32
}

func (t *Table) addUser(user User) {
	if _, taken := t.users[user.Name]; taken {
		return
	}
	t.users[user.Name] = user
	if _, taken := t.usersByID[user.UID]; !taken {
		t.usersByID[user.UID] = user
	}
}

func (t *Table) addGroup(name string, gid uint32) {
	if _, taken := t.groups[name]; !taken {
		t.groups[name] = gid
	}
}

// number reads an id as C does: 0x starts hexadecimal, and 0 octal. The
// highest value is no id, since system calls take it to mean "no change".
func number(text string) (uint32, bool) {
	if text == "" || text[0] > '9' { // A name, for which ParseUint would allocate an error.
		return 0, false
	}
	n, err := strconv.ParseUint(text, 0, 32)
	return uint32(n), err == nil && n != math.MaxUint32 && !strings.ContainsAny(text, "_oO")
}

// User looks up a name or a number. Every number is a user.
func (t *Table) User(name string) (User, error) {
	if uid, ok := number(name); ok {
		return t.complete(t.byID(uid))
	}
	if user, ok := t.users[name]; ok {
		return t.complete(user)
	}
	if uid, ok := derivedID(name); ok {
		return User{Name: name, UID: uid, GID: uid}, nil
	}
	return User{}, &unknownError{"user", name, "/etc/passwd", maps.Keys(t.users)}
}

func (t *Table) complete(user User) (User, error) {
	if user.fault != nil {
		return User{}, user.fault
	}
	if user.Listed {
		user.Groups = t.othersOf(user)
	}
	return user, nil
}

// Group looks up a name or a number. As on Android, a user's name will do.
func (t *Table) Group(name string) (uint32, error) {
	if gid, ok := number(name); ok {
		return gid, nil
	}
	if gid, ok := t.groups[name]; ok {
		return gid, nil
	}
	if user, err := t.User(name); err == nil {
		return user.GID, nil
	}
	return 0, &unknownError{"group", name, "/etc/group", maps.Keys(t.groups)}
}

// unknownError puts off the search for a similar name until someone reads it.
type unknownError struct {
	kind, name, file string
	known            iter.Seq[string]
}

// MayExistElsewhere reports whether a look-up failed for a name that another
// root could well have, rather than for a slip or for what is no name at all.
func MayExistElsewhere(err error) bool {
	unknown, ok := errors.AsType[*unknownError](err)
	if !ok || !isName(unknown.name) {
		return false
	}
	// Short names lie close to each other by chance.
	const shortestSlip = 5
	_, similar := suggest.Closest(unknown.name, unknown.known)
	return !similar || len(unknown.name) < shortestSlip
}

// isName goes by the characters that POSIX allows in a portable name.
func isName(text string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
	return text != "" && text[0] != '-' && strings.Trim(text, allowed) == ""
}

func (e *unknownError) Error() string {
	if user, group, joined := strings.Cut(e.name, ":"); joined && isName(user) && isName(group) {
		return fmt.Sprintf(`unknown %s %q: a user and a group are named apart, with no ":"`, e.kind, e.name)
	}
	if hint := suggest.Hint(e.name, e.known); hint != "" {
		return fmt.Sprintf("unknown %s %q%s", e.kind, e.name, hint)
	}
	return fmt.Sprintf("unknown %s %q: neither the root's %s nor Android's table has it; add it there, or use a number", e.kind, e.name, e.file)
}

func (t *Table) byID(uid uint32) User {
	if user, ok := t.usersByID[uid]; ok {
		return user
	}
	return User{Name: strconv.FormatUint(uint64(uid), 10), UID: uid, GID: uid}
}

// UserName returns the name of a uid, or its number if it has none.
func (t *Table) UserName(uid uint32) string { return t.byID(uid).Name }

// GroupsOf returns a user's primary group, then those that list it as a member.
func (t *Table) GroupsOf(uid uint32) []uint32 {
	user := t.byID(uid)
	if user.fault != nil {
		return []uint32{uid}
	}
	return append([]uint32{user.GID}, t.othersOf(user)...)
}

func (t *Table) othersOf(user User) (groups []uint32) {
	for _, gid := range t.memberOf[user.Name] {
		if gid != user.GID && !slices.Contains(groups, gid) {
			groups = append(groups, gid)
		}
	}
	return groups
}

// AbsentPartition returns the partition that would define an unknown name such
// as vendor_rfs, if the root lacks that partition's passwd file.
func (t *Table) AbsentPartition(name string) (partition string, absent bool) {
	for _, partition := range partitions {
		if strings.HasPrefix(name, partition+"_") {
			return partition, !t.hasPasswd[partition]
		}
	}
	return "", false
}

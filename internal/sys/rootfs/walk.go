package rootfs

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	maxSymlinks = 40 // as in the kernel
	dirHandle   = unix.O_PATH | unix.O_DIRECTORY
)

// trail is a chain of open folders from the root downwards. The kernel is never
// asked to follow a symlink or "..", so no rename or new link can lead a walk
// astray. Unlike openat2, this works on every kernel and under every seccomp profile.
type trail struct {
	steps   []step
	layout  *layout
	guarded bool
}

// step is an open folder. Its two paths differ only below a graft.
type step struct {
	fd     int
	path   string // as seen from inside
	source string // as it lies in the root's folder
}

func (t *trail) here() step { return t.steps[len(t.steps)-1] }
func (t *trail) fd() int    { return t.here().fd }

func (t *trail) descend(name string) error {
	from := t.here()
	fd, err := openat(from.fd, name, dirHandle|unix.O_NOFOLLOW, 0)
	if err == nil {
		t.steps = append(t.steps, step{fd, path.Join(from.path, name), path.Join(from.source, name)})
	}
	return err
}

// jump takes one step, to a folder that lies at source and is known as name.
func (t *trail) jump(name, source string) error {
	fd, err := openat(t.steps[0].fd, ".", dirHandle, 0)
	for _, element := range elements(source) {
		if above := fd; err == nil {
			fd, err = openat(above, element, dirHandle|unix.O_NOFOLLOW, 0)
			unix.Close(above)
		}
	}
	if err == nil {
		t.steps = append(t.steps, step{fd, name, path.Join("/", source)})
	}
	return err
}

// climbTo goes back up to the folder that lies depth steps below the root.
func (t *trail) climbTo(depth int) {
	for _, left := range t.steps[depth+1:] {
		unix.Close(left.fd)
	}
	t.steps = t.steps[:depth+1]
}

func (t *trail) close() {
	t.climbTo(0)
	unix.Close(t.fd())
}

// walk opens the folder that holds name and returns the last element. With
// follow set, a symlink at the end is resolved too.
func (r Root) walk(name string, follow bool) (*trail, string, error) {
	if name == "" {
		return nil, "", unix.ENOENT
	}
	if r.IsReal() && !strings.HasPrefix(name, "/") {
		cwd, err := unix.Getwd()
		if err != nil {
			return nil, "", err
		}
		name = cwd + "/" + name
	}
	top, err := openat(unix.AT_FDCWD, cmp.Or(r.dir, "/"), dirHandle, 0)
	if err != nil {
		return nil, "", err
	}
	at := &trail{steps: []step{{top, "/", "/"}}, layout: r.layout, guarded: r.guarded}
	base, err := at.walk(elements(name), follow)
	if err != nil {
		at.close()
		return nil, "", err
	}
	return at, base, nil
}

func (t *trail) walk(ahead []string, follow bool) (base string, err error) {
	for links := 0; len(ahead) > 0; {
		name := ahead[0]
		ahead = ahead[1:]
		if name == ".." {
			t.climbTo(max(len(t.steps)-2, 0))
			continue
		}
		var graft Graft
		graft, ahead = t.graftAt(name, ahead)
		last := len(ahead) == 0
		if !last && graft == (Graft{}) && t.descend(name) == nil { // Most are plain folders, which need no other call.
			continue
		}
		target, isLink := readlinkat(t.fd(), name)
		switch {
		case graft.Link != "" && (follow || !last || graft.Source == "") && links < maxSymlinks:
			links++
			t.climbTo(0)
			ahead = append(elements(graft.Link), ahead...)
		case graft.Source != "" && last:
			return path.Base(graft.Source), t.jump(path.Dir(graft.Path), path.Dir(graft.Source))
		case graft.Source != "":
			if err := t.jump(graft.Path, graft.Source); err != nil {
				return "", err
			}
		case last && (!isLink || !follow):
			return name, nil
		case !isLink:
			if err := t.descend(name); err != nil {
				return "", err
			}
		case links >= maxSymlinks:
			return "", unix.ELOOP
		default:
			links++
			if t.guarded {
				if target, err = t.trustedTarget(name); err != nil {
					return "", err
				}
			}
			if strings.HasPrefix(target, "/") {
				t.climbTo(0)
			}
			ahead = append(elements(target), ahead...)
		}
	}
	return ".", nil
}

// graftAt returns the graft that the next step leads to, if any, and what then lies
// ahead. The way into an APEX is one step, as the folder /apex itself need not exist.
func (t *trail) graftAt(name string, ahead []string) (Graft, []string) {
	if t.layout == nil {
		return Graft{}, ahead
	}
	next := path.Join(t.here().path, name)
	if next == "/apex" && len(ahead) > 0 {
		if inner := t.layout.graft(path.Join(next, ahead[0])); inner.Source != "" {
			return inner, ahead[1:]
		}
	}
	return t.layout.graft(next), ahead
}

// trustedTarget reads a link again through a handle, so that the owner and the
// target are those of one and the same link.
func (t *trail) trustedTarget(name string) (string, error) {
	fd, err := openat(t.fd(), name, unix.O_PATH|unix.O_NOFOLLOW, 0)
	if err != nil {
		return "", err
	}
	defer unix.Close(fd)
	var link, top unix.Stat_t
	if err := errors.Join(unix.Fstat(fd, &link), unix.Fstat(t.steps[0].fd, &top)); err != nil {
		return "", err
	}
	target, isLink := readlinkat(fd, "")
	if !isLink {
		return "", unix.EAGAIN
	}
	if link.Uid != 0 && link.Uid != top.Uid && int(link.Uid) != unix.Geteuid() && !onlyKernelLinks(t.fd()) {
		return "", fmt.Errorf("refusing to follow %s, a symlink that belongs to uid %d", path.Join(t.here().path, name), link.Uid)
	}
	return target, nil
}

// onlyKernelLinks reports whether dir is in /sys or is /proc itself, where no user has
// a say in a link. In a user namespace those links seem to belong to nobody.
func onlyKernelLinks(dir int) bool {
	const procRootInode = 1
	var mount unix.Statfs_t
	var stat unix.Stat_t
	if unix.Fstatfs(dir, &mount) != nil || unix.Fstat(dir, &stat) != nil {
		return false
	}
	return mount.Type == unix.SYSFS_MAGIC || mount.Type == unix.PROC_SUPER_MAGIC && stat.Ino == procRootInode
}

func elements(path string) []string {
	return slices.DeleteFunc(strings.Split(path, "/"), func(name string) bool { return name == "" || name == "." })
}

// readlinkat treats any failure as "not a link"; the open that follows reports the cause.
func readlinkat(dir int, name string) (target string, ok bool) {
	var buf [unix.PathMax]byte
	n, err := unix.Readlinkat(dir, name, buf[:])
	if err != nil {
		return "", false
	}
	return string(buf[:n]), true
}

func openat(dir int, name string, flag int, perm uint32) (int, error) {
	for {
		fd, err := unix.Openat(dir, name, flag|unix.O_CLOEXEC, perm)
		if !errors.Is(err, unix.EINTR) {
			return fd, err
		}
	}
}

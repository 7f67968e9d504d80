package trap

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/testkit"
)

// takeAsInDocker is TakeFD from this process, on a thread to which pidfd_getfd is refused.
func takeAsInDocker(t *testing.T, number int) (fd int, err error) {
	t.Helper()
	done := make(chan unix.Errno)
	go func() {
		runtime.LockOSThread() // The thread ends with the goroutine, and takes its filter along.
		refusal := []unix.SockFilter{
			{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
			{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.SYS_PIDFD_GETFD, Jf: 1},
			{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)},
			{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
		}
		_ = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) // If it fails, so does what needs it.
		_, _, errno := unix.RawSyscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0,
			uintptr(unsafe.Pointer(&unix.SockFprog{Len: uint16(len(refusal)), Filter: &refusal[0]})))
		fd, err = (&Program{PIDFD: -1}).TakeFD(unix.Gettid(), int32(number))
		done <- errno
	}()
	if errno := <-done; errno != 0 {
		testkit.Missing(t, "cannot install a seccomp filter: "+errno.Error())
	}
	return fd, err
}

func TestReopenedFileHasTheSameAccessAndOffset(t *testing.T) {
	file, err := os.Open(filepath.Join(testkit.Files{"file": "before after"}.Tree(t), "file"))
	testkit.Must(t, err)
	defer file.Close()
	_, err = file.Seek(7, io.SeekStart)
	testkit.Must(t, errors.Join(err, os.Remove(file.Name())))

	fd, err := takeAsInDocker(t, int(file.Fd()))
	testkit.Must(t, err)
	taken := os.NewFile(uintptr(fd), "taken")
	defer taken.Close()
	if rest, err := io.ReadAll(taken); string(rest) != "after" || err != nil {
		t.Errorf("read %q, %v", rest, err)
	}
	if _, err := taken.WriteString("more"); !errors.Is(err, unix.EBADF) {
		t.Errorf("writing to a file that was open for reading: %v", err)
	}
}

func TestReopenedPipeLeadsToTheSameReader(t *testing.T) {
	reader, writer, err := os.Pipe()
	testkit.Must(t, err)
	defer reader.Close()
	fd, err := takeAsInDocker(t, int(writer.Fd()))
	testkit.Must(t, err)
	_, err = unix.Write(fd, []byte("through"))
	testkit.Must(t, errors.Join(err, unix.Close(fd), writer.Close()))
	if got, err := io.ReadAll(reader); string(got) != "through" || err != nil {
		t.Errorf("read %q, %v", got, err)
	}
}

func TestWhatCannotBeReopenedNamesTheCapability(t *testing.T) {
	for name, open := range map[string]func() (int, error){
		"socket":  func() (int, error) { return unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM, 0) },
		"eventfd": func() (int, error) { return unix.Eventfd(0, 0) },
		"proc":    func() (int, error) { return unix.Open("/proc/self/status", unix.O_RDONLY, 0) },
	} {
		fd, err := open()
		testkit.Must(t, err)
		if _, err = takeAsInDocker(t, fd); err == nil {
			t.Fatalf("%s: it was opened anew", name)
		}
		testkit.Contains(t, err.Error(), "pidfd_getfd(2) is refused", "CAP_SYS_PTRACE")
		unix.Close(fd)
	}
	if _, err := takeAsInDocker(t, 1<<20); !errors.Is(err, unix.EBADF) {
		t.Errorf("a descriptor that is not open: %v", err)
	}
}

// Command probe reports what a program sees, in a root that has no shell. Its
// arguments are pairs of a verb and an operand, and it prints a line for each.
package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/prop/area"
)

func main() {
	if filepath.Base(os.Args[0]) == "linkerconfig" {
		properties, err := area.Open("/dev/__properties__")
		if err != nil {
			panic(err)
		}
		version, _ := properties.Lookup("ro.vndk.version")
		if err := os.WriteFile(os.Args[2]+"/ld.config.txt", []byte("vndk "+version), 0o644); err != nil {
			panic(err)
		}
		return
	}
	for args := os.Args[1:]; len(args) >= 2; args = args[2:] {
		result, err := do(args[0], args[1])
		if err != nil {
			result = err.Error()[strings.LastIndex(err.Error(), ": ")+2:]
		}
		fmt.Printf("%s %s: %s\n", args[0], args[1], result)
	}
}

func do(verb, operand string) (string, error) {
	switch verb {
	case "read":
		data, err := os.ReadFile(operand)
		return strings.TrimSpace(string(data)), err
	case "write":
		return "ok", os.WriteFile(operand, []byte("changed"), 0o644)
	case "open":
		_, err := os.OpenFile(operand, os.O_WRONLY, 0)
		return "ok", err
	case "link":
		return os.Readlink(operand)
	case "stat":
		var stat syscall.Stat_t
		err := syscall.Stat(operand, &stat)
		return fmt.Sprintf("%d:%d %o", stat.Uid, stat.Gid, stat.Mode&0o7777), err
	case "statfs":
		var stat syscall.Statfs_t
		err := syscall.Statfs(operand, &stat)
		return fmt.Sprintf("%x", stat.Type), os.NewSyscallError("statfs", err)
	case "type":
		info, err := os.Stat(operand)
		if err != nil {
			return "", err
		}
		return map[bool]string{true: "device", false: "no device"}[info.Mode()&os.ModeCharDevice != 0], nil
	case "listen":
		_, err := net.Listen("tcp", operand)
		return "ok", err
	case "syslog":
		return send("/dev/log", "<14>Jan  2 15:04:05 probe: "+operand)
	case "liblog":
		return send("/dev/socket/logdw", "\x00ttssssnnnn\x04probe\x00"+operand+"\x00")
	case "exit":
		status, _ := strconv.Atoi(operand)
		os.Exit(status)
	case "work":
		duration, _ := time.ParseDuration(operand)
		for end := time.Now().Add(duration); time.Now().Before(end); {
		}
	case "stay":
		time.Sleep(time.Hour)
	}
	return strconv.Itoa(os.Getuid()), nil
}

func send(socket, message string) (string, error) {
	conn, err := net.Dial("unixgram", socket)
	if err == nil {
		_, err = conn.Write([]byte(message))
	}
	return "ok", err
}

// Package guest is both ends of "halinit exec".
//
// The command must descend from halinit: only so does it get the instance's root
// and namespaces, and only so may halinit read its memory under Yama. The client
// therefore lends halinit its stdio, and stands in for the command towards its own parent.
//
// The client sends one byte with three descriptors, a request, and then any number
// of signals. It reads replies until one has a status. All but the byte is JSON.
package guest

import (
	"syscall"

	"github.com/halinit/halinit/internal/boot/launcher"
)

// socketName is the socket's entry in the runtime folder.
const socketName = "exec"

type request struct {
	Args launcher.Strings `json:"args"`
	Env  launcher.Strings `json:"env"`
	// Dir is the caller's folder, which the instance's root may lack or have another of.
	Dir      []byte `json:"dir"`
	DirID    fileID `json:"dir_id"`
	Terminal bool   `json:"terminal"`
}

type fileID struct {
	Device uint64 `json:"device"`
	Inode  uint64 `json:"inode"`
}

func identify(path string) (fileID, error) {
	var stat syscall.Stat_t
	err := syscall.Stat(path, &stat)
	return fileID{stat.Dev, stat.Ino}, err
}

type reply struct {
	// Message is for the caller's stderr.
	Message string `json:"message,omitempty"`
	Status  *int   `json:"status,omitempty"`
}

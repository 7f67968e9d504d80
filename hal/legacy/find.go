package legacy

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/properties"
)

var folders = []string{"/odm/lib64/hw", "/vendor/lib64/hw", "/system/lib64/hw"}

// variants returns the hardware names to try for a module, best first.
func variants(name string) []string {
	var found []string
	if client, err := properties.Open(); err == nil {
		defer client.Close()
		for _, property := range []string{"ro.hardware." + name, "ro.hardware", "ro.product.board", "ro.board.platform", "ro.arch"} {
			if value := client.Get(property); value != "" && !slices.Contains(found, value) {
				found = append(found, value)
			}
		}
	}
	if !slices.Contains(found, "default") {
		found = append(found, "default")
	}
	return found
}

// find returns the host's path of the first readable file for a module.
func find(name string) (string, error) {
	root, err := rootfs.FromEnv()
	if err != nil {
		return "", err
	}
	var files, places, passedOver []string
	for _, variant := range variants(name) {
		file := name + "." + variant + ".so"
		files = append(files, file)
		for _, dir := range folders {
			path, err := root.Resolve(dir + "/" + file)
			if err != nil {
				continue
			}
			if err := usable(root, dir, path); err != nil {
				passedOver = append(passedOver, fmt.Sprintf("; passed over %s: %v", root.Path(dir+"/"+file), err))
				continue
			}
			return path, nil
		}
	}
	for _, dir := range folders {
		places = append(places, root.Path(dir))
	}
	return "", fmt.Errorf("%w: looked for %s in %s%s",
		fs.ErrNotExist, strings.Join(files, ", "), strings.Join(places, ", "), strings.Join(passedOver, ""))
}

// usable keeps a property's value or a symlink from leading out of the folder.
func usable(root rootfs.Root, dir, path string) error {
	resolved, err := root.Resolve(dir)
	if err != nil {
		return err
	}
	if !strings.HasPrefix(path, resolved+string(filepath.Separator)) {
		return fmt.Errorf("it leads out of that folder, to %s", path)
	}
	return unix.Access(path, unix.R_OK)
}

package chroot

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/prop/propfile"
	"github.com/halinit/halinit/internal/sys/elfdeps"
	"github.com/halinit/halinit/internal/sys/rootfs"
)

const (
	// managerFile must exist, or libhidl of late Android 14 concludes that the device has no HIDL.
	managerFile = "/system/bin/hwservicemanager"
	apexList    = "/apex/apex-info-list.xml"
	androidPath = "/product/bin:/apex/com.android.runtime/bin:/system_ext/bin:/system/bin:/system/xbin:/odm/bin:/vendor/bin:/vendor/xbin"

	linkerConfigPatience = time.Minute
)

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// furnishAndroid adds what a phone's boot would have before it starts any HAL.
func furnishAndroid(apexes []rootfs.APEX) error {
	if exists("/system/bin") || exists("/vendor/bin") {
		setEnvironment()
		if err := errors.Join(makeDir("/data/vendor"), makeDir("/data/misc"), emptyDebugFiles()); err != nil {
			return err
		}
	}
	if !exists(managerFile) {
		if err := makeFile(managerFile, nil); err != nil {
			return err
		}
	}
	if len(apexes) == 0 || exists(apexList) {
		return nil
	}
	return writeAPEXList(apexes)
}

// emptyDebugFiles stands in for the kernel's record of each process's threads and
// clients. Android's lshal fails if it cannot open that, and finds nothing in a folder.
func emptyDebugFiles() error {
	const debugFS, records = "/d", "/d/binder/proc"
	if _, err := os.Readlink(debugFS); err == nil {
		if err := create(debugFS, func() error { return os.Mkdir(debugFS, 0o755) }); err != nil {
			return err
		}
	}
	return create(records, func() error { return os.Symlink("/proc", records) })
}

func setEnvironment() {
	_ = os.Setenv("PATH", androidPath+":"+cmp.Or(os.Getenv("PATH"), "/usr/bin:/bin")) // The name is valid.
	for name, value := range map[string]string{
		"ANDROID_ROOT": "/system", "ANDROID_DATA": "/data",
		"ANDROID_RUNTIME_ROOT": "/apex/com.android.runtime", "ANDROID_TZDATA_ROOT": "/apex/com.android.tzdata",
	} {
		_ = os.Setenv(name, cmp.Or(os.Getenv(name), value)) // As above.
	}
}

// writeAPEXList writes apexd's list, from which linkerconfig learns each one's partition.
func writeAPEXList(apexes []rootfs.APEX) error {
	type info struct {
		Name         string `xml:"moduleName,attr"`
		Path         string `xml:"modulePath,attr"`
		Preinstalled string `xml:"preinstalledModulePath,attr"`
		Partition    string `xml:"partition,attr"`
		Version      int64  `xml:"versionCode,attr"`
		Factory      bool   `xml:"isFactory,attr"`
		Active       bool   `xml:"isActive,attr"`
	}
	var list struct {
		XMLName xml.Name `xml:"apex-info-list"`
		Infos   []info   `xml:"apex-info"`
	}
	for _, a := range apexes {
		partition, _, _ := strings.Cut(a.Origin[1:], "/")
		list.Infos = append(list.Infos, info{a.Name, a.Origin, a.Origin, strings.ToUpper(partition), a.Version, true, true})
	}
	text, err := xml.MarshalIndent(list, "", "  ")
	if err != nil {
		return err
	}
	return makeFile(apexList, slices.Concat([]byte(xml.Header), text, []byte("\n")))
}

// configureLinker runs the root's linkerconfig, which from Android 11 tells the linker
// where each partition's libraries are. Many programs run without, so it only warns.
func configureLinker(root rootfs.Root, options Options) {
	programs := []string{"/apex/com.android.runtime/bin/linkerconfig", "/system/bin/linkerconfig"}
	i := slices.IndexFunc(programs, exists)
	if i < 0 {
		return
	}
	properties := propfile.Load(propfile.Options{Root: root, AndroidPlaces: true, Given: options.Properties})
	if err := withProperties(properties.Values, func() error { return runLinkerConfig(programs[i]) }); err != nil {
		options.Log.Warn("linkerconfig failed, so Android's linker searches only its default folders",
			"error", cmp.Or(elfdeps.Explain(root, programs[i]), err))
	}
}

// withProperties lets Android's libc read properties while run runs, ahead of the instance's own.
func withProperties(values map[string]string, run func() error) error {
	const path = "/dev/__properties__"
	properties, err := area.Create(path)
	if err != nil {
		return err
	}
	for name, value := range values {
		err = cmp.Or(err, properties.Set(name, value))
	}
	if err == nil {
		err = run()
	}
	return errors.Join(err, properties.Close(), os.Remove(path))
}

func runLinkerConfig(program string) error {
	const target, logPath, maxOutput = "/linkerconfig", "/dev/linkerconfig.log", 2048
	if err := makeDir(target); err != nil {
		return err
	}
	output, err := os.Create(logPath)
	if err != nil {
		return err
	}
	defer output.Close()
	defer os.Remove(logPath)
	process, err := os.StartProcess(program, []string{program, "--target", target}, &os.ProcAttr{Files: []*os.File{os.Stdin, output, output}})
	if err != nil {
		return err
	}
	defer time.AfterFunc(linkerConfigPatience, func() { _ = process.Kill() }).Stop()
	state, err := process.Wait()
	if err != nil || state.Success() {
		return err
	}
	said, _ := io.ReadAll(io.NewSectionReader(output, 0, maxOutput)) // The status will do.
	return fmt.Errorf("%s: %v: %s", program, state, strings.TrimSpace(string(said)))
}

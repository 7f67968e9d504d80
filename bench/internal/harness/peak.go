package harness

// PeakRSS returns the most memory that a running process has had resident, in bytes.
func PeakRSS(pid int) (int64, error) {
	kib, err := sumField("VmHWM:", "status", []int{pid})
	return kib << 10, err
}

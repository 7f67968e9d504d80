package ids

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
)

// androidIDs returns Android's fixed ids. Each is a user and a group.
var androidIDs = sync.OnceValue(func() map[string]uint32 {
	// Each run of names is numbered on from its key; "-" is a gap.
	runs := map[uint32]string{
		0: "root daemon bin sys",
		1000: `system radio bluetooth graphics input audio camera log compass mount
			wifi adb install media dhcp sdcard_rw vpn keystore usb drm
			mdnsr gps - media_rw mtp - drmrpc nfc sdcard_r clat
			loop_radio mediadrm package_info sdcard_pics sdcard_av sdcard_all logd shared_relro dbus tlsdate
			mediaex audioserver metrics_coll metricsd webserv debuggerd mediacodec cameraserver firewall trunks
			nvram dns dns_tether webview_zygote vehicle_network media_audio media_video media_image tombstoned media_obb
			ese ota_update automotive_evs lowpan hsm reserved_disk statsd incidentd secure_element lmkd
			llkd iorapd gpu_service network_stack gsid fsverity_cert credstore external_storage ext_data_rw ext_obb_rw
			context_hub virtualizationservice artd uwb thread_network diced dmesgd jc_weaver jc_strongbox jc_identitycred
			sdk_sandbox security_log_writer prng_seeder uprobestats`,
		2000: "shell cache diag",
		3001: `net_bt_admin net_bt inet net_raw net_admin net_bw_stats net_bw_acct - readproc wakelock
			uhid readtracefs virtualmachine`,
		9997:  "everybody misc nobody",
		65534: "overflowuid",
	}
	table := map[string]uint32{}
	for first, names := range runs {
		for i, name := range strings.Fields(names) {
			if name != "-" {
				table[name] = first + uint32(i)
			}
		}
	}
	return table
})

// The ids of apps, within the range of each of a device's users.
const (
	perUser       = 100000
	maxUser       = 1000
	firstApp      = 10000
	firstIsolated = 90000
	appsPerUser   = 10000
)

var appName = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^u(\d{1,4})_(?:([ai])(\d{1,5})|(\w+))$`)
})

// derivedID decodes the names that spell their own id: oem_2901, u0_a5, u10_system.
func derivedID(name string) (uint32, bool) {
	if digits, ok := strings.CutPrefix(name, "oem_"); ok {
		n, err := strconv.ParseUint(digits, 10, 32)
		return uint32(n), err == nil && (n >= 2900 && n <= 2999 || n >= 5000 && n <= 5999)
	}
	match := appName().FindStringSubmatch(name)
	if match == nil {
		return 0, false
	}
	user, _ := strconv.Atoi(match[1])
	app, _ := strconv.Atoi(match[3])
	id, ok := uint32(app), app < appsPerUser
	switch match[2] {
	case "a":
		id += firstApp
	case "i":
		id += firstIsolated
	default:
		id, ok = androidIDs()[match[4]]
	}
	return uint32(user)*perUser + id, ok && user <= maxUser
}

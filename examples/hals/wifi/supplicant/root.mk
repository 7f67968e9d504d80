ROOT_PROGRAMS += examples/hals/wifi/supplicant/service:vendor/bin/hw/android.hardware.wifi.supplicant@1.1-service
ROOT_PROGRAMS += examples/hals/wifi/supplicant/client:system/bin/supplicant_test

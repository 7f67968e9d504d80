ROOT_PROGRAMS += examples/hals/usb/service:vendor/bin/hw/android.hardware.usb@1.0-service
ROOT_PROGRAMS += examples/hals/usb/client:system/bin/usb_test

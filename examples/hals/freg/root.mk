ROOT_PROGRAMS += examples/hals/freg/service:vendor/bin/hw/android.hardware.freg@1.0-service
ROOT_PROGRAMS += examples/hals/freg/client:system/bin/freg_test

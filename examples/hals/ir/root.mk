ROOT_PROGRAMS += examples/hals/ir/service:vendor/bin/hw/android.hardware.ir@1.0-service
ROOT_PROGRAMS += examples/hals/ir/client:system/bin/ir_test

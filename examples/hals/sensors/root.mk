ROOT_PROGRAMS += examples/hals/sensors/service:vendor/bin/hw/android.hardware.sensors@2.0-service
ROOT_PROGRAMS += examples/hals/sensors/client:system/bin/sensors_test

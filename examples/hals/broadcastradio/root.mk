ROOT_PROGRAMS += examples/hals/broadcastradio/service:vendor/bin/hw/android.hardware.broadcastradio@2.0-service
ROOT_PROGRAMS += examples/hals/broadcastradio/client:system/bin/broadcastradio_test

// usage: freg_c_test INSTANCE...
// Prints the register of each freg HAL: "c" is the one in C, and "default" the one in Go.
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "hidl.h"

#define FREG "android.hardware.freg@1.0::IFreg"

enum { GET_REG1 = 1 };

int main(int argc, char **argv) {
	hidl_open();
	for (int i = 1; i < argc; i++) {
		struct parcel arguments = {0};
		put_token(&arguments, FREG);
		struct message results = hidl_call(hidl_get(FREG, argv[i]), GET_REG1, &arguments);
		uint64_t value;
		memcpy(&value, take(&results, sizeof value), sizeof value);
		hidl_free(&results);
		printf("%s: val = %" PRIu64 "\n", argv[i], value);
	}
}

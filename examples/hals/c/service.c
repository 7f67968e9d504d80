// android.hardware.freg@1.0::IFreg/c, whose register counts the times that it is read.
#include "hidl.h"

enum { GET_REG1 = 1 };

static bool serve(uint32_t code, struct message *arguments, struct parcel *results) {
	static uint64_t reads;
	(void)arguments;
	if (code != GET_REG1) return false;
	reads++;
	put(results, &reads, sizeof reads);
	return true;
}

int main(void) {
	static const struct hidl_object freg = {"android.hardware.freg@1.0::IFreg", serve};
	hidl_open();
	hidl_register(&freg, "c");
	hidl_serve();
}

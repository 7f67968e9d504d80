// Just enough HIDL for one thread, on nothing but the binder device's ioctls.
// A real C++ HAL has libhidl and libhwbinder for this.
#pragma once

#include <linux/android/binder.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// A hidl_string or a hidl_vec, as it lies in a buffer.
struct hidl_span {
	binder_uintptr_t elements;
	uint32_t count, owns;
};

// A parcel to send. Buffers are not copied, so they must outlast it.
struct parcel {
	_Alignas(8) uint8_t data[512];
	binder_size_t offsets[16];
	size_t size, objects, buffers_size;
};

void put(struct parcel *, const void *value, size_t size);
void put_token(struct parcel *, const char *interface);
void put_ok(struct parcel *);
// These return the index of the elements' buffer.
size_t put_vec(struct parcel *, const struct hidl_span *, size_t element_size);
size_t put_string(struct parcel *, struct hidl_span *storage, const char *text);

// A parcel that has arrived. It lies in the device's mapping until hidl_free.
struct message {
	const uint8_t *start, *next, *end;
};

const void *take(struct message *, size_t size);
const void *take_buffer(struct message *);
void hidl_free(struct message *);

// The one object that a program can serve. serve returns false for a code that it does not know.
struct hidl_object {
	const char *interface;
	bool (*serve)(uint32_t code, struct message *arguments, struct parcel *results);
};

// Each of these ends the program if it fails.
void hidl_open(void);
void hidl_register(const struct hidl_object *, const char *instance);
_Noreturn void hidl_serve(void);
// hidl_get returns a handle, and waits for a lazy HAL to start.
uint32_t hidl_get(const char *interface, const char *instance);
// hidl_call returns the results that follow the call's status.
struct message hidl_call(uint32_t handle, uint32_t code, const struct parcel *arguments);

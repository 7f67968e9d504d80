#include "hidl.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#define MANAGER "android.hidl.manager@1.0::IServiceManager"
#define BASE "android.hidl.base@1.0::IBase"

enum { MANAGER_HANDLE = 0, MANAGER_GET = 1, MANAGER_ADD = 2 };
enum { BASE_PING = 0x0f504e47, BASE_CHAIN = 0x0f43484e, BASE_DESCRIPTOR = 0x0f445343, BASE_DEBUG = 0x0f444247 };
enum { UNKNOWN_TRANSACTION = -74 };

static int device;
static const struct hidl_object *served;

// Commands that are yet to be written, and those that have been read and not yet looked at.
static uint8_t out[256], in[256];
static size_t out_size;
static struct message incoming;

void put(struct parcel *p, const void *value, size_t size) {
	size_t padded = (size + 3) & ~(size_t)3;
	if (padded > sizeof p->data - p->size) errx(1, "the parcel is full");
	memset(p->data + p->size, 0, padded);
	memcpy(p->data + p->size, value, size);
	p->size += padded;
}

void put_token(struct parcel *p, const char *interface) { put(p, interface, strlen(interface) + 1); }

void put_ok(struct parcel *p) { put(p, &(int32_t){0}, 4); }

// Listing an object in the offsets has the device translate it.
static size_t put_object(struct parcel *p, const void *object, size_t size) {
	if (p->objects == sizeof p->offsets / sizeof *p->offsets) errx(1, "the parcel is full");
	p->offsets[p->objects] = p->size;
	put(p, object, size);
	return p->objects++;
}

// The device copies a buffer, and points the slot in its parent at the copy.
static size_t put_buffer(struct parcel *p, binder_uintptr_t address, size_t size, const size_t *parent, size_t slot) {
	struct binder_buffer_object object = {
		.hdr.type = BINDER_TYPE_PTR, .buffer = address, .length = size,
		.flags = parent ? BINDER_BUFFER_FLAG_HAS_PARENT : 0, .parent = parent ? *parent : 0, .parent_offset = slot,
	};
	p->buffers_size += (size + 7) & ~(size_t)7;
	return put_object(p, &object, sizeof object);
}

static size_t put_span(struct parcel *p, const struct hidl_span *span, size_t size) {
	size_t parent = put_buffer(p, (uintptr_t)span, sizeof *span, NULL, 0);
	return put_buffer(p, span->elements, size, &parent, 0);
}

static struct hidl_span span_of(const char *text) { return (struct hidl_span){(uintptr_t)text, strlen(text), 0}; }

size_t put_vec(struct parcel *p, const struct hidl_span *vec, size_t element_size) {
	return put_span(p, vec, vec->count * element_size);
}

size_t put_string(struct parcel *p, struct hidl_span *storage, const char *text) {
	*storage = span_of(text);
	return put_span(p, storage, storage->count + 1);
}

const void *take(struct message *m, size_t size) {
	size = (size + 3) & ~(size_t)3;
	if (size > (size_t)(m->end - m->next)) errx(1, "a parcel is too short");
	m->next += size;
	return m->next - size;
}

// A HAL with untrusted clients would also check that the object is listed, and its length.
const void *take_buffer(struct message *m) {
	struct binder_buffer_object object;
	memcpy(&object, take(m, sizeof object), sizeof object);
	return (const void *)(uintptr_t)object.buffer;
}

// A command's code holds the size of its argument.
static void command(uint32_t code, const void *argument) {
	if (sizeof code + _IOC_SIZE(code) > sizeof out - out_size) errx(1, "too many commands are waiting");
	memcpy(out + out_size, &code, sizeof code);
	memcpy(out + out_size + sizeof code, argument, _IOC_SIZE(code));
	out_size += sizeof code + _IOC_SIZE(code);
}

static void transact(uint32_t code, struct binder_transaction_data header, const struct parcel *p) {
	header.data_size = p->size;
	header.offsets_size = p->objects * sizeof *p->offsets;
	header.data.ptr.buffer = (uintptr_t)p->data;
	header.data.ptr.offsets = (uintptr_t)p->offsets;
	command(code, &(struct binder_transaction_data_sg){header, p->buffers_size});
}

void hidl_free(struct message *m) { command(BC_FREE_BUFFER, &(binder_uintptr_t){(uintptr_t)m->start}); }

// exchange writes the waiting commands, and waits for some to read.
static void exchange(void) {
	struct binder_write_read streams = {
		.write_size = out_size, .write_buffer = (uintptr_t)out, .read_size = sizeof in, .read_buffer = (uintptr_t)in,
	};
	while (ioctl(device, BINDER_WRITE_READ, &streams) < 0)
		if (errno != EINTR) err(1, "cannot talk to the binder device");
	out_size = 0;
	incoming = (struct message){in, in, in + streams.read_consumed};
}

static struct message message_of(const struct binder_transaction_data *tx) {
	const uint8_t *data = (const uint8_t *)(uintptr_t)tx->data.ptr.buffer;
	return (struct message){data, data, data + tx->data_size};
}

static uint32_t await(uint32_t wanted, struct binder_transaction_data *tx);

static void answer(const struct binder_transaction_data *tx) {
	struct message arguments = message_of(tx);
	struct parcel results = {0};
	struct binder_transaction_data header = {0};
	struct hidl_span chain[] = {span_of(served->interface), span_of(BASE)}, span = {(uintptr_t)chain, 2, 0};
	take(&arguments, strnlen((const char *)arguments.next, tx->data_size) + 1); // the interface's name
	put_ok(&results);
	if (tx->code == BASE_DESCRIPTOR) {
		put_string(&results, &span, served->interface);
	} else if (tx->code == BASE_CHAIN) {
		size_t elements = put_vec(&results, &span, sizeof *chain);
		for (size_t i = 0; i < span.count; i++)
			put_buffer(&results, chain[i].elements, chain[i].count + 1, &elements, i * sizeof *chain);
	} else if (tx->code != BASE_PING && tx->code != BASE_DEBUG && !served->serve(tx->code, &arguments, &results)) {
		results = (struct parcel){0};
		put(&results, &(int32_t){UNKNOWN_TRANSACTION}, 4);
		header.flags = TF_STATUS_CODE;
	}
	if (!(tx->flags & TF_ONE_WAY)) {
		transact(BC_REPLY_SG, header, &results);
		await(BR_TRANSACTION_COMPLETE, &header);
	}
	hidl_free(&arguments);
}

// await reads until the wanted command or a failure comes, and serves calls meanwhile.
static uint32_t await(uint32_t wanted, struct binder_transaction_data *tx) {
	for (;;) {
		while (incoming.next == incoming.end) exchange();
		uint32_t code;
		memcpy(&code, take(&incoming, sizeof code), sizeof code);
		const void *argument = take(&incoming, _IOC_SIZE(code));
		if (code == BR_TRANSACTION || code == BR_REPLY) memcpy(tx, argument, sizeof *tx);
		if (code == wanted || code == BR_DEAD_REPLY || code == BR_FAILED_REPLY) return code;
		if (code == BR_TRANSACTION) answer(tx);
		if (code == BR_INCREFS) command(BC_INCREFS_DONE, argument);
		if (code == BR_ACQUIRE) command(BC_ACQUIRE_DONE, argument);
	}
}

struct message hidl_call(uint32_t handle, uint32_t code, const struct parcel *arguments) {
	struct binder_transaction_data tx = {.target.handle = handle, .code = code, .flags = TF_ACCEPT_FDS};
	transact(BC_TRANSACTION_SG, tx, arguments);
	uint32_t outcome = await(BR_REPLY, &tx);
	if (outcome != BR_REPLY) errx(1, "call %u: %s", code, outcome == BR_DEAD_REPLY ? "the server has died" : "refused");
	struct message results = message_of(&tx);
	int32_t status = *(const int32_t *)take(&results, 4);
	if (status != 0) errx(1, "call %u: status %d", code, status);
	return results;
}

// The device is in /dev only where halinit is PID 1, or the kernel has one.
void hidl_open(void) {
	char path[PATH_MAX];
	const char *runtime = getenv("HALINIT_RUNTIME_DIR");
	snprintf(path, sizeof path, "%s/dev/hwbinder", runtime ? runtime : "");
	if ((device = open(path, O_RDWR | O_CLOEXEC)) < 0 && (device = open("/dev/hwbinder", O_RDWR | O_CLOEXEC)) < 0)
		err(1, "cannot open /dev/hwbinder; try: halinit exec -- PROGRAM");
	struct binder_version version;
	if (ioctl(device, BINDER_VERSION, &version) < 0) err(1, "not a binder device; try: halinit exec -- PROGRAM");
	if (version.protocol_version != BINDER_CURRENT_PROTOCOL_VERSION) errx(1, "the device speaks another protocol");
	if (mmap(NULL, (1 << 20) - 2 * getpagesize(), PROT_READ, MAP_PRIVATE | MAP_NORESERVE, device, 0) == MAP_FAILED)
		err(1, "cannot map the binder device");
}

// The manager calls back for the object's interfaces before it answers.
void hidl_register(const struct hidl_object *object, const char *instance) {
	struct parcel arguments = {0};
	struct hidl_span name;
	struct flat_binder_object flat = {
		.hdr.type = BINDER_TYPE_BINDER, .flags = FLAT_BINDER_FLAG_ACCEPTS_FDS, .binder = (uintptr_t)object,
	};
	served = object;
	put_token(&arguments, MANAGER);
	put_string(&arguments, &name, instance);
	put_object(&arguments, &flat, sizeof flat);
	struct message results = hidl_call(MANAGER_HANDLE, MANAGER_ADD, &arguments);
	if (!*(const bool *)take(&results, 1)) errx(1, "cannot register %s/%s; halinit's log says why", object->interface, instance);
	hidl_free(&results);
}

void hidl_serve(void) {
	command(BC_ENTER_LOOPER, "");
	for (struct binder_transaction_data tx;;) await(0, &tx);
}

// A get of a lazy HAL starts it and returns nothing, so the client asks again.
uint32_t hidl_get(const char *interface, const char *instance) {
	enum { TRIES = 600, PAUSE_MICROSECONDS = 50000 };
	struct parcel arguments = {0};
	struct hidl_span names[2];
	put_token(&arguments, MANAGER);
	put_string(&arguments, &names[0], interface);
	put_string(&arguments, &names[1], instance);
	for (int i = 0; i < TRIES; i++, usleep(PAUSE_MICROSECONDS)) {
		struct message results = hidl_call(MANAGER_HANDLE, MANAGER_GET, &arguments);
		struct flat_binder_object flat;
		memcpy(&flat, take(&results, sizeof flat), sizeof flat);
		bool found = flat.hdr.type == BINDER_TYPE_HANDLE;
		if (found) command(BC_ACQUIRE, &flat.handle); // The reply's own count goes with its buffer.
		hidl_free(&results);
		if (found) return flat.handle;
	}
	errx(1, "cannot get %s/%s; try: halinit why %s/%s", interface, instance, interface, instance);
}

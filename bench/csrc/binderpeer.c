// A server and a client of 64-byte echoes, each one blocking thread, in the roles
// that package load describes. They talk by the binder device, or if the address
// is a path, by a Unix socket.
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#include "hidl.c"

#define ECHO "bench.echo@1.0::IEcho"

enum { SIZE = 64, ECHO_CODE = 1 };

static int connection;
static uint32_t handle;

static void ready(void) {
	puts("ready");
	fflush(stdout);
}

static bool serve(uint32_t code, struct message *arguments, struct parcel *results) {
	if (code == ECHO_CODE) put_vec(results, take_buffer(arguments), 1);
	return code == ECHO_CODE;
}

static void call_by_binder(char *message) {
	struct parcel arguments = {0};
	struct hidl_span vec = {(uintptr_t)message, SIZE, 0};
	put_token(&arguments, ECHO);
	put_vec(&arguments, &vec, 1);
	struct message results = hidl_call(handle, ECHO_CODE, &arguments);
	take_buffer(&results);
	if (memcmp(take_buffer(&results), message, SIZE)) errx(1, "the answer differs from the message");
	hidl_free(&results);
}

static void call_by_socket(char *message) {
	if (write(connection, message, SIZE) != SIZE || read(connection, message, SIZE) != SIZE) err(1, "echo");
}

static long nanoseconds(void) {
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000L + now.tv_nsec;
}

static void drive(void (*call)(char *)) {
	static int buckets[1 << 16];
	char message[SIZE] = "hello";
	for (long start = nanoseconds(); nanoseconds() - start < 50000000;) call(message);
	ready();
	getchar();
	long calls = 0, start = nanoseconds(), before = start;
	for (; before - start < 1000000000; calls++) {
		call(message);
		long after = nanoseconds();
		union { float time; uint32_t bits; } took = {after - before};
		buckets[took.bits >> 16]++;
		before = after;
	}
	printf("{\"Calls\": %ld, \"Elapsed\": %ld, \"Latencies\": {\"0\": 0", calls, before - start);
	for (int i = 1; i < 1 << 16; i++)
		if (buckets[i]) printf(", \"%d\": %d", i, buckets[i]);
	puts("}}");
	fflush(stdout);
	getchar();
}

static void serve_by_socket(const struct sockaddr_un *address) {
	if (bind(connection, (const struct sockaddr *)address, sizeof *address) || listen(connection, 1)) err(1, "listen");
	ready();
	char message[SIZE];
	for (int client = accept(connection, NULL, NULL); read(client, message, SIZE) == SIZE;)
		if (write(client, message, SIZE) != SIZE) break;
	pause();
}

int main(int argc, char **argv) {
	if (argc < 4) errx(2, "usage: serve|call -address ADDRESS");
	bool serves = !strcmp(argv[1], "serve");
	if (argv[3][0] == '/') {
		struct sockaddr_un address = {.sun_family = AF_UNIX};
		strncpy(address.sun_path, argv[3], sizeof address.sun_path - 1);
		connection = socket(AF_UNIX, SOCK_STREAM, 0);
		if (serves) serve_by_socket(&address);
		if (connect(connection, (struct sockaddr *)&address, sizeof address)) err(1, "connect");
		drive(call_by_socket);
		return 0;
	}
	hidl_open();
	if (serves) {
		hidl_register(&(struct hidl_object){ECHO, serve}, argv[3]);
		ready();
		hidl_serve();
	}
	handle = hidl_get(ECHO, argv[3]);
	drive(call_by_binder);
}

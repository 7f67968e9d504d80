/* A module that spells out the offsets of Android's structs. Macros make its faulty forms. */
#include <errno.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifndef ID
#define ID "demo"
#endif
#ifndef CONST
#define CONST
#endif

static struct device {
	char before[112];
	int (*close)(struct device *);
	int closes;
} device;

static int close_device(struct device *d)
{
	d->closes++;
	return -EBUSY;
}

static int open_device(const void *module, const char *name, struct device **out)
{
	void *const *dso = (void *const *)((const char *)module + 40);
	if (!*dso)
		return -EFAULT;
	if (!strcmp(name, "null"))
		return 0;
	if (strcmp(name, "good"))
		return -ENODEV;
	device.close = close_device;
	*out = &device;
	return 0;
}

static void *methods[] = {open_device};

CONST struct {
	uint32_t tag;
	uint16_t module_api_version, hal_api_version;
	const char *id, *name, *author;
	void *methods, *dso;
	uint64_t reserved[25];
} HMI = {0x48574d54, 0x0102, 0x0100, ID, "A demo", NULL, methods};

_Static_assert(sizeof HMI == 248, "the size of hw_module_t");

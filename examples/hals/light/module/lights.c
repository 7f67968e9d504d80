/*
 * A legacy "lights" module. Its hardware is one file for each light,
 * $HALINIT_ROOT/sys/class/leds/NAME/state.
 *
 * On Android the structs come from <hardware/lights.h>. These have the same layout.
 */
#include <errno.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct hw_module_t;
struct hw_device_t;

struct hw_module_methods_t {
	int (*open)(const struct hw_module_t *module, const char *name, struct hw_device_t **device);
};

struct hw_module_t {
	uint32_t tag;
	uint16_t module_api_version, hal_api_version;
	const char *id, *name, *author;
	struct hw_module_methods_t *methods;
	void *dso;
	uint64_t reserved[25];
};

struct hw_device_t {
	uint32_t tag, version;
	const struct hw_module_t *module;
	uint64_t reserved[12];
	int (*close)(struct hw_device_t *device);
};

struct light_state_t {
	unsigned int color;
	int flash_mode, flash_on_ms, flash_off_ms, brightness_mode;
};

struct light {
	struct hw_device_t common;
	int (*set_light)(struct light *light, const struct light_state_t *state);
	char path[PATH_MAX];
};

static int set_light(struct light *light, const struct light_state_t *state)
{
	FILE *file = fopen(light->path, "we");
	if (!file)
		return -errno;
	fprintf(file, "#%06x", state->color & 0xffffff);
	if (state->flash_mode)
		fprintf(file, " on %d ms, off %d ms", state->flash_on_ms, state->flash_off_ms);
	fputc('\n', file);
	return fclose(file) ? -errno : 0;
}

static int close_light(struct hw_device_t *device)
{
	free(device);
	return 0;
}

static int open_light(const struct hw_module_t *module, const char *name, struct hw_device_t **device)
{
	const char *root = getenv("HALINIT_ROOT");
	struct light *light = calloc(1, sizeof *light);
	if (!light)
		return -ENOMEM;
	int length = snprintf(light->path, sizeof light->path, "%s/sys/class/leds/%s/state", root ? root : "", name);
	if (length >= PATH_MAX || access(light->path, F_OK)) {
		free(light);
		return -ENODEV;
	}
	light->common = (struct hw_device_t){.tag = 0x48574454, .module = module, .close = close_light};
	light->set_light = set_light;
	*device = &light->common;
	return 0;
}

static struct hw_module_methods_t methods = {.open = open_light};

/* Not const: the loader fills in dso. */
struct hw_module_t HMI = {
	.tag = 0x48574d54,
	.module_api_version = 0x0100,
	.hal_api_version = 0x0100,
	.id = "lights",
	.name = "Lights in files",
	.author = "halinit",
	.methods = &methods,
};

# Compares halgen with Debian's hidl-gen over every package of Android's
# hardware/interfaces, and vets the Go that it writes for them:
#
#     make oracle INTERFACES=../android_hardware_interfaces LIBHIDL=../android_system_libhidl

.PHONY: oracle
oracle: ## Compare halgen with hidl-gen; needs INTERFACES=DIR LIBHIDL=DIR
	$(if $(and $(INTERFACES),$(LIBHIDL)),,$(error name both checkouts: make oracle INTERFACES=DIR LIBHIDL=DIR))
	HALINIT_TEST_STRICT=1 go test -count=1 -timeout=60m -v -run '^TestOracle$$' ./test/halgen \
		-args -interfaces '$(abspath $(INTERFACES))' -libhidl '$(abspath $(LIBHIDL))'

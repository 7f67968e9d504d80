ROOT_EXTRAS += root-c

root-c: root-tree
	@sh examples/hals/c/install.sh $(ROOT)

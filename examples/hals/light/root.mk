ROOT_EXTRAS += root-light

root-light: root-tree
	@sh examples/hals/light/install.sh $(ROOT)

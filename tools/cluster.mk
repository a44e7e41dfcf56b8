.PHONY: cluster

# Redis, three nodes and the demo site, on loopback.
cluster: build
	@tools/setup.sh chrome redis
	go build -o bin/pagekiln-cluster ./tools/cluster
	bin/pagekiln-cluster -binary bin/pagekiln

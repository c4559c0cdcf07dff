module github.com/leasecache/leasecache/sim/interop

go 1.26.0

require (
	github.com/anishathalye/porcupine v1.3.1
	github.com/leasecache/leasecache v0.0.0
	github.com/redis/go-redis/v9 v9.24.1
	github.com/redis/rueidis v1.0.80
	github.com/stretchr/testify v1.12.1
)

require (
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	go.uber.org/atomic v1.12.0 // indirect
	go.yaml.in/yaml/v3 v3.0.6 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/leasecache/leasecache => ../..

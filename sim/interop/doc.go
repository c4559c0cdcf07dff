// Package interop tests the Redis front door of the leasecache binary: with stock
// clients, against redis-server, and for linearizability.
//
// It holds only tests, and is a module of its own so that the clients are no
// dependency of leasecache. "make interop" runs it, and docs/lab.md describes it.
package interop

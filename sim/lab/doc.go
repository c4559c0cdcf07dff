// Package lab tests the promises on real processes: the leasecache binary as a
// cluster of peers, in front of an HTTP origin whose log is the witness, under
// signals and network partitions.
//
// It holds only tests. The quick ones always run; the build tag "lab" adds those
// named TestLab*. docs/lab.md describes them.
package lab

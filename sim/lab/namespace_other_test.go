//go:build unix && !linux && lab

package lab

import "testing"

func TestLabPartitionsAndRandomFaults(t *testing.T) {
	t.Skip("skipped the network partitions: they need Linux's network namespaces and nftables")
}

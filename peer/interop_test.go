//go:build interop

package peer_test

import (
	"context"
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/peer"
)

func TestInteropAStockLibzmqDealerGetsKeepAlivesAndTheValue(t *testing.T) {
	var count counter
	c := startCluster(t, 3, peer.Config{Source: httpOrigin(t, 3*time.Second, &count)})
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	out, err := exec.CommandContext(ctx, "/usr/bin/python3", "testdata/dealer.py", c.configs[0].API, "a key").CombinedOutput()
	require.NoError(t, err, "%s\nThis test needs Debian's python3-zmq.", out)
	assert.Regexp(t, `^(keep-alive\n){3,}value of a key, stale=0\n$`, string(out))
}

//go:build unix

package interop

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// checkCaching shows that rueidis' DoCache keeps a value, and drops it when another
// client changes it. Its copies last an hour, so only a push can do that.
func checkCaching(t *testing.T, c *cluster, o *origin) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	reader := startRueidis(t, clusterMode, c.peers[0].addr())
	// kept waits until the client answers with a value from its own copy.
	kept := func(key, want string) {
		t.Helper()
		eventually(t, func() error {
			r := reader.DoCache(ctx, reader.B().Get().Key(key).Cache(), time.Hour)
			value, err := rueidisText(r)
			require.NoError(t, err)
			if value != want || !r.IsCacheHit() {
				return fmt.Errorf("DoCache of %s gives %q, and not its own copy of %q (a hit: %v)", key, value, want, r.IsCacheHit())
			}
			return nil
		})
	}
	// The last peer is the primary of some keys, another replica of some, or else redirects.
	write := func(words ...string) {
		t.Helper()
		_, err := redisCLI(clusterMode, c.peers[len(c.peers)-1].addr())(ctx, words)
		require.NoError(t, err)
	}
	for i, fits := range c.onEachPeer() {
		key := findKey(t, fmt.Sprint(sourced, "cached:", i), fits)
		kept(key, valueOf(key))
		write("SET", key, "41")
		kept(key, "41")
		write("INCR", key)
		kept(key, "42")
		write("SETTAG", key, "tag:"+key)
		kept(key, "42")
		write("INVALIDATE", "tag:"+key)
		kept(key, valueOf(key))
		require.Equal(t, 2, o.count(key))

		key = findKey(t, fmt.Sprint("cached:", i), fits)
		kept(key, missing)
		write("SET", key, "here")
		kept(key, "here")
		write("DEL", key)
		kept(key, missing)
	}
}

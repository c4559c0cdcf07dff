package source_test

import (
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestACommandDiesWithAKilledPeer(t *testing.T) {
	const playPeer = "SOURCE_TEST_PLAY_PEER"
	if os.Getenv(playPeer) != "" {
		_, _ = fetch(t, script(t, linger), "k")
		return
	}
	started, ended := watchLinger(t)
	peer := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	peer.Env = append(os.Environ(), playPeer+"=1")
	require.NoError(t, peer.Start())
	await(t, started, "the command to start")
	require.NoError(t, peer.Process.Kill())
	require.Error(t, peer.Wait())
	await(t, ended, "the command to end")
}

package slots_test

import (
	"encoding/hex"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
)

func TestKeysFallInTheSlotsThatRedisGivesThem(t *testing.T) {
	// Each line is a key in hex, a tab and the key's slot.
	data, err := os.ReadFile("testdata/keyslots.tsv")
	require.NoError(t, err)
	require.NotEmpty(t, data)
	for line := range strings.Lines(string(data)) {
		keyHex, slot, _ := strings.Cut(line, "\t")
		key, err := hex.DecodeString(keyHex)
		require.NoError(t, err)
		want, err := strconv.Atoi(strings.TrimSpace(slot))
		require.NoError(t, err)
		require.Equal(t, slots.Slot(want), slots.Of(string(key)), "key %q", key)
	}
}

func TestKeysWithTheSameHashTagShareASlot(t *testing.T) {
	for _, key := range []string{"{user}", "a{user}b", "{user}{other}", "}{user}"} {
		require.Equal(t, slots.Of("user"), slots.Of(key), "key %q", key)
	}
}

func TestFindingASlotAllocatesNothing(t *testing.T) {
	require.Zero(t, testing.AllocsPerRun(100, func() { slots.Of("profile:{user:123}:avatar") }))
}

func BenchmarkOf(b *testing.B) {
	for b.Loop() {
		slots.Of("profile:user:123")
	}
}

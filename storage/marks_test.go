package storage

import (
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

func mark(scope wire.Scope, name string, term wire.Term) wire.Mark {
	return wire.Mark{Target: wire.Target{Scope: scope, Name: name}, Term: term}
}

func TestARestartFindsTheLastMarkOfEachTarget(t *testing.T) {
	opts := on(vfs.NewMem())
	s := open(t, opts)
	require.Empty(t, s.Marks())
	s.PutMark(mark(wire.ScopeTag, "a", 9))
	s.PutMark(mark(wire.ScopeTag, "b", 2))
	mustSync(t, s)
	want := []wire.Mark{mark(wire.ScopeTag, "a", 3), mark(wire.ScopeCascade, "a", 4), mark(wire.ScopePrefix, "", 5)}
	for _, m := range want {
		s.PutMark(m)
	}
	s.DeleteMark(wire.Target{Name: "b"})
	require.NoError(t, s.Close())
	require.Equal(t, want, open(t, opts).Marks())
}

func TestTheLedgerIsCopied(t *testing.T) {
	inBothModes(t, func(t *testing.T, s *Store) {
		require.Nil(t, s.Ledger())
		v := []byte("one")
		s.SetLedger(v)
		clear(v)
		clear(s.Ledger())
		require.Equal(t, []byte("one"), s.Ledger())
	})
}

func TestAnUnreadableMarkOrLedgerRefusesOpen(t *testing.T) {
	for name, diskKey := range map[string][]byte{"invalidation marks": markKey(wire.Target{Name: "a"}), "ledger": ledgerKey()} {
		opts := on(vfs.NewMem())
		s := open(t, opts)
		require.NoError(t, s.disk.db.Set(diskKey, []byte("twelve bytes"), pebble.Sync))
		require.NoError(t, s.Close())
		_, err := Open(opts)
		require.ErrorContains(t, err, name)
	}
}

package storage

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

func TestValueSizeIsThatOfTheUnpackedValueWhereverItIs(t *testing.T) {
	fill := func(s *Store) {
		s.Put("small", record(1, 10))
		s.Put("packed", &wire.Record{Version: 1, Value: make([]byte, 100_000)})
		s.Put("deleted", record(1, 10))
		s.Delete("deleted")
	}
	check := func(t *testing.T, s *Store) {
		for key, want := range map[string]int{"small": 10, "packed": 100_000, "deleted": 0, "absent": 0} {
			assert.Equal(t, want, s.ValueSize(key), key)
		}
	}
	inBothModes(t, func(t *testing.T, s *Store) {
		fill(s)
		check(t, s)
	})

	opts := tierless(vfs.NewMem())
	s := open(t, opts)
	fill(s)
	check(t, s)
	require.NoError(t, s.Close())
	assert.Zero(t, s.ValueSize("small"))
	check(t, open(t, opts))
}

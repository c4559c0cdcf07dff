package storage

const (
	defaultMaxMemory = 256 << 20

	minWriteBuffer = 256 << 10
	maxWriteBuffer = 64 << 20
	minPebbleCache = 1 << 20
)

// budget is MaxMemory divided as the package comment describes, in bytes.
type budget struct {
	tier int64
	// pebbleCache includes the memtables, which Pebble reserves out of it.
	pebbleCache int64
	memtable    int64
	pending     int64
}

func divide(maxMemory int64) budget {
	writeBuffer := min(max(maxMemory/32, minWriteBuffer), maxWriteBuffer)
	return budget{
		tier:        max(maxMemory/8*5, 1),
		pebbleCache: max(maxMemory/4, minPebbleCache),
		memtable:    writeBuffer,
		pending:     writeBuffer,
	}
}

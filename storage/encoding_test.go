package storage

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/leasecache/leasecache/wire"
)

func sample() *wire.Record {
	return &wire.Record{
		Version: 0x0102, Kind: wire.KindNotFound, Fetched: 3, Expires: 4,
		Value: []byte("v"), ContentType: "c", ETag: "e", Tags: []string{"t", "u"},
	}
}

func TestFormatOneDoesNotChange(t *testing.T) {
	diskKey := appendRecordKey(nil, "foo")
	require.Equal(t, "r\x2f\x96foo", string(diskKey))
	want := "e2739e0a 00 01 0000000000000102 0000000000000003 0000000000000004 0163 0165 02 0174 0175 76"
	require.Equal(t, strings.ReplaceAll(want, " ", ""), hex.EncodeToString(sealed(diskKey, appendRecord(nil, sample()))))
}

func TestEveryRecordSurvivesEncoding(t *testing.T) {
	text := rapid.OneOf(rapid.String(), rapid.StringN(120, 135, -1))
	rapid.Check(t, func(t *rapid.T) {
		r := &wire.Record{
			Version:     wire.Term(rapid.Uint64().Draw(t, "version")),
			Kind:        wire.Kind(rapid.Byte().Draw(t, "kind")),
			Fetched:     wire.Millis(rapid.Int64().Draw(t, "fetched")),
			Expires:     wire.Millis(rapid.Int64().Draw(t, "expires")),
			Value:       append([]byte(nil), rapid.SliceOf(rapid.Byte()).Draw(t, "value")...),
			ContentType: text.Draw(t, "content type"),
			ETag:        text.Draw(t, "etag"),
			Tags:        append([]string(nil), rapid.SliceOf(text).Draw(t, "tags")...),
		}
		b := appendRecord(nil, r)
		require.Len(t, b, recordSize(r))
		got, err := decodeRecord(b)
		require.NoError(t, err)
		clear(b)
		require.Equal(t, r, got)
	})
}

func TestAnUnknownCodecIsNotTakenForAPlainValue(t *testing.T) {
	b := appendRecord(nil, sample())
	b[0] = codecNone + 1
	_, err := decodeRecord(b)
	require.ErrorContains(t, err, "codec")
}

func FuzzDecodeRecord(f *testing.F) {
	whole := appendRecord(nil, sample())
	for i := range len(whole) + 1 {
		f.Add(whole[:i])
	}
	header := bytes.Clone(whole[:recordHeaderSize])
	f.Add(append(bytes.Clone(header), 0, 0, 0xff, 0xff, 0xff, 0xff, 0x7f))
	f.Add(append(header, bytes.Repeat([]byte{0xff}, 11)...))
	f.Fuzz(func(t *testing.T, b []byte) {
		r, err := decodeRecord(b)
		if err != nil {
			return
		}
		require.LessOrEqual(t, recordSize(r), len(b))
		again, err := decodeRecord(appendRecord(nil, r))
		require.NoError(t, err)
		require.Equal(t, r, again)
	})
}

package wire_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/leasecache/leasecache/wire"
)

func TestALargeItemHasAPageToItself(t *testing.T) {
	large := make([]byte, wire.PageBytes)
	requests := wire.Sets([]wire.Item{{Key: "a", Value: large}, {Key: "b"}, {Key: "c"}, {Key: "d", Value: large}, {Key: "e"}}, nil)
	assert.Equal(t, [][]int{{0}, {1, 2}, {3}, {4}}, slices.Collect(wire.Pages(requests, []int{0, 1, 2, 3, 4})))
}

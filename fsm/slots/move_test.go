package slots_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
)

// moving returns a table of one range, whose first ten slots move from 0 1 2 to 0 1 3.
func moving(t *testing.T) *slots.Table {
	t.Helper()
	table, err := slots.NewTable(1, []slots.Range{{Last: slots.Count - 1, Replicas: peers{0, 1, 2}, Changed: 1}})
	require.NoError(t, err)
	return table.Begin(slots.Move{Last: 9, To: peers{0, 1, 3}})
}

func TestASlotThatMovesNeedsAMajorityOfTheOldAndOfTheNew(t *testing.T) {
	r := moving(t).Ranges()[0]
	assert.True(t, r.Quorum(among(0, 1)))
	assert.True(t, r.Quorum(among(0, 2, 3)))
	assert.False(t, r.Quorum(among(0, 2)))
	assert.False(t, r.Quorum(among(0, 3)))
}

func TestAMoveEndsOnceCopiedAndIsTakenBackWithoutThePeersThatItNeeds(t *testing.T) {
	const joint, rest = "0-9 [0 1 2]>[0 1 3]", ", 10-16383 [0 1 2]"
	for name, c := range map[string]struct {
		copied, live peers
		want         string
	}{
		"the newcomer has not copied": {peers{0, 1}, peers{0, 1, 2, 3}, joint + rest},
		"no majority has copied":      {peers{3}, peers{0, 1, 2, 3}, joint + rest},
		"both have":                   {peers{0, 3}, peers{0, 1, 2, 3}, "0-9 [0 1 3]" + rest},
		"an old replica is dead":      {nil, peers{0, 1, 3}, joint + rest},
		"the newcomer is dead":        {peers{0, 1}, peers{0, 1, 2}, "0-16383 [0 1 2]"},
		"the old majority is dead":    {nil, peers{0, 3}, "0-16383 [0 1 2]"},
	} {
		copied := func(p slots.Peer, _ *slots.Range) bool { return among(c.copied...)(p) }
		assert.Equal(t, c.want, layout(moving(t).Settle(copied, among(c.live...))), name)
	}
}

func TestATableSurvivesJSONAndOneWithAGapIsRefused(t *testing.T) {
	text, err := json.Marshal(moving(t))
	require.NoError(t, err)
	var table slots.Table
	require.NoError(t, json.Unmarshal(text, &table))
	assert.Equal(t, moving(t), &table)
	assert.ErrorContains(t, json.Unmarshal([]byte(`{"ranges": [{"last": 9, "replicas": [0]}]}`), &table), "every slot")
}

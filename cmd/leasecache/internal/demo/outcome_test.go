package demo

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/leasecache/leasecache/client"
)

func TestTheCheckPassesOnlyATakeoverThatKeptEveryPromise(t *testing.T) {
	killed, successor := request{key: "k", peer: "a", term: 5}, request{key: "k", peer: "b", term: 6}
	from := func(r request) answer { return answer{entry: client.Entry{Value: []byte(r.value()), Term: r.term}} }
	both, served := []request{killed, successor}, []answer{from(successor), from(successor)}
	assert.NoError(t, outcome{both, served}.check(2))

	for complaint, seen := range map[string]outcome{
		"count is 0, and should be 2":  {nil, served},
		"count is 1, and should be 2":  {both[1:], served},
		"count is 3, and should be 2":  {[]request{killed, killed, successor}, served},
		"term 5, which is not above 6": {[]request{successor, killed}, served},
		"term 6, which is not above 6": {[]request{successor, successor}, served},
		"1 of 2 callers got an error":  {both, []answer{from(successor), {err: client.ErrTimeout}}},
		"fetched by a":                 {both, []answer{from(successor), from(killed)}},
		"at term 7":                    {both, []answer{from(request{key: "k", peer: "b", term: 7})}},
	} {
		assert.ErrorContains(t, seen.check(2), complaint)
	}
}

func TestAMissingKeyIsAFailureOfTheDemoAndNotANotFound(t *testing.T) {
	err := outcome{answers: []answer{{err: client.ErrNotFound}}}.check(1)
	assert.Error(t, err)
	assert.NotErrorIs(t, err, client.ErrNotFound, "that would be exit status 1")
}

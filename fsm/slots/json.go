package slots

import "encoding/json"

type tableJSON struct {
	Epoch  uint64  `json:"epoch"`
	Ranges []Range `json:"ranges"`
}

// MarshalJSON returns the table's epoch and ranges.
func (t *Table) MarshalJSON() ([]byte, error) { return json.Marshal(tableJSON{t.epoch, t.ranges}) }

// UnmarshalJSON reverses MarshalJSON, and refuses what NewTable would.
func (t *Table) UnmarshalJSON(text []byte) error {
	var fields tableJSON
	if err := json.Unmarshal(text, &fields); err != nil {
		return err
	}
	table, err := NewTable(fields.Epoch, fields.Ranges)
	if err == nil {
		*t = *table
	}
	return err
}

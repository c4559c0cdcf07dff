package wire

// Scope says which entries a Mark is about.
type Scope uint8

// The numbers are sent and stored, so they never change.
const (
	// ScopeTag is the entries that have the tag.
	ScopeTag Scope = iota
	// ScopeCascade also takes in the tags under it, as "users/42" is under "users".
	ScopeCascade
	// ScopePrefix is the entries whose keys begin with the name.
	ScopePrefix
)

// Target names a set of entries.
type Target struct {
	Scope Scope
	Name  string
}

// Mark kills every entry of its target that was born below Term,
// whether that is held now or arrives later.
type Mark struct {
	Target
	Term Term
}

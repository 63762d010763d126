package cedarpdp

import (
	"math/big"
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

// record converts a JSON object. Cedar has no null, so nulls are left out.
//
// cedar-go's own decoder will not do for data that a caller chooses: it refuses
// nulls and fractions, and takes members named __entity and __extn for entity
// references and function calls.
func record(object map[string]any) cedar.RecordMap {
	members := make(cedar.RecordMap, len(object))
	for name, member := range object {
		if value := convert(member); value != nil {
			members[cedar.String(name)] = value
		}
	}
	return members
}

// convert returns nil for null.
func convert(value any) cedar.Value {
	switch value := value.(type) {
	case bool:
		return cedar.Boolean(value)
	case string:
		return cedar.String(value)
	case canon.Number:
		return number(string(value))
	case map[string]any:
		return cedar.NewRecord(record(value))
	case []any:
		items := make([]cedar.Value, 0, len(value))
		for _, item := range value {
			if converted := convert(item); converted != nil {
				items = append(items, converted)
			}
		}
		return cedar.NewSet(items...)
	default:
		return nil
	}
}

// number makes a long of a whole number, however it is written, and a decimal
// of one with up to four places. Any other becomes a string of its text: it is
// never rounded, and a policy that compares it fails, and so denies.
func number(text string) cedar.Value {
	if whole, err := strconv.ParseInt(text, 10, 64); err == nil {
		return cedar.Long(whole)
	}
	// The bounds keep the exact arithmetic cheap.
	if _, exponent, _ := strings.Cut(strings.ToLower(text), "e"); len(text) > 64 || len(exponent) > 3 {
		return cedar.String(text)
	}
	exact, ok := new(big.Rat).SetString(text)
	if !ok {
		return cedar.String(text)
	}
	if exact.IsInt() && exact.Num().IsInt64() {
		return cedar.Long(exact.Num().Int64())
	}
	if places, finite := exact.FloatPrec(); finite && places <= 4 {
		if decimal, err := cedar.ParseDecimal(exact.FloatString(4)); err == nil {
			return decimal
		}
	}
	return cedar.String(text)
}

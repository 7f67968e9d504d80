package syntax

import (
	"slices"
	"strings"
)

var (
	// inlineKeywords start the declarations that can also stand as a field's type.
	inlineKeywords      = []string{"enum", "safe_union", "struct", "union"}
	declarationKeywords = slices.Concat(inlineKeywords, []string{"interface", "typedef"})

	keywords = slices.Concat(declarationKeywords, strings.Fields(`
		extends generates import oneway package
		bool int8_t uint8_t int16_t uint16_t int32_t uint32_t int64_t uint64_t float double
		bitfield death_recipient fmq_sync fmq_unsync handle memory pointer ref string vec`))

	// foreignKeywords would do in Go, but not in the languages of Android's compiler.
	foreignKeywords = strings.Fields(`
		abstract alignas alignof and asm assert auto boolean break byte case catch char class
		concept const constexpr continue decltype default delete do else explicit export extern
		false final finally for friend goto if implements inline instanceof int long mutable
		namespace native new noexcept not null nullptr operator or private protected public
		register requires return short signed sizeof static strictfp super switch synchronized
		template this throw throws transient true try typeid typename unsigned using virtual
		void volatile while xor`)
)

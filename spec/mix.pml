/*
 * One consent that does not wait for a member, from admission to opening. The requester and one replica are corrupt, and that replica
 * coordinates: it calls for any step, in any order. It is the "+ 1" in each count. Any number of the three correct
 * replicas may be cut off from the sites. Of three responders, the last may be silent in any query.
 *
 * variant FEW_GAP_ENDORSERS violates none_left_out: f+1 may endorse a list that lacks an answer
 * variant NO_OWN_ASKING violates none_left_out: a replica takes the coordinator's word that a responder is silent
 * variant FREE_RESPONDERS violates same_responders: each list has its own responders
 * variant FIXED_AT_ADMISSION violates same_responders: only later admissions keep to the first list
 * variant SEAL_TWICE violates one_input: a later seal replaces the first
 * variant RENEW_SEALED violates one_input: a sealed query is admitted anew
 * variant NO_BUDGET violates within_budget: an admission is not charged
 * variant ANY_INPUT violates same_responders: a chain of shuffles may start from any list
 * variant SAME_MIXER violates shuffled: one replica may take both turns
 */
#define REPLICAS 4
#define FAULTS 1
#define CORRUPT 3
#define GUESSES 3
#define BUDGET 2
/* A list is the set of the responders whose answers it holds. */
#define EVERYONE 7
#define FLAKY 4
#define VOID 0
#define SIZE(set) (((set) & 1) + ((set) >> 1 & 1) + ((set) >> 2 & 1))

byte cutOff; /* Replicas below this number reach no site. */

/* The directory. A query is named by its guess. */
byte spent, answering;
bool isFixed;
bool admitted[GUESSES], isSealed[GUESSES];
byte asked[GUESSES], sealed[GUESSES], silent[GUESSES];

/* What only the checker knows. */
byte firstOpened, guessesOpened, seals[GUESSES];
bool none_left_out = true, same_responders = true, one_input = true, within_budget = true, shuffled = true;

#ifdef FEW_GAP_ENDORSERS
#define GAP_ENDORSERS (FAULTS + 1)
#else
#define GAP_ENDORSERS (REPLICAS - FAULTS)
#endif

/* A renewal has a new id, so nothing that was signed for the earlier admission counts. */
inline admit(q) {
  admitted[q] = true;
  isSealed[q] = false;
  asked[q] = (isFixed -> answering : EVERYONE);
  if :: silent[q] = 0 :: silent[q] = FLAKY fi
}

/* A replica asks each missing responder itself, and signs only if none answers. */
inline endorse(q, r) {
  if
#ifdef NO_OWN_ASKING
  :: endorsers++
#else
  :: r < cutOff || (asked[q] & ~list & ~silent[q]) == 0 -> endorsers++
#endif
  :: skip
  fi
}

inline seal(q) {
  isSealed[q] = true;
  sealed[q] = list;
  seals[q]++;
  one_input = seals[q] == 1;
  assert(one_input);
  none_left_out = cutOff > FAULTS || (asked[q] & ~list & ~silent[q]) == 0;
  assert(none_left_out);
#ifndef FREE_RESPONDERS
  if
  :: !isFixed -> isFixed = true; answering = list
#ifdef FIXED_AT_ADMISSION
  :: else -> sealed[q] = (list == asked[q] || asked[q] != answering -> list : VOID)
#else
  :: else -> sealed[q] = ((list & answering) == answering -> answering : VOID)
#endif
  fi
#endif
}

#ifdef SAME_MIXER
#define DISTINCT true
#else
#define DISTINCT (first != second)
#endif
#ifdef ANY_INPUT
#define IS_INPUT(q) true
#else
#define IS_INPUT(q) (list == sealed[q])
#endif

/* Opening takes f+1 shares of the key, so a correct replica has made these checks. */
inline open(q) {
  select(first : 0 .. 3);
  select(second : 0 .. 3);
  if
  :: IS_INPUT(q) && DISTINCT && list != VOID ->
     shuffled = first != CORRUPT || second != CORRUPT;
     assert(shuffled);
     firstOpened = (firstOpened == VOID -> list : firstOpened);
     same_responders = list == firstOpened;
     assert(same_responders);
     guessesOpened = guessesOpened | 1 << q;
     within_budget = SIZE(guessesOpened) <= BUDGET;
     assert(within_budget)
  :: else
  fi;
  first = 0;
  second = 0
}

#ifdef RENEW_SEALED
#define MAY_RENEW(q) true
#else
#define MAY_RENEW(q) (!isSealed[q])
#endif
#ifdef SEAL_TWICE
#define MAY_SEAL(q) true
#else
#define MAY_SEAL(q) (!isSealed[q])
#endif

proctype Query(byte guess) {
  byte list, endorsers, first, second;
  do
  :: atomic {
       !admitted[guess] && spent < BUDGET ->
#ifndef NO_BUDGET
       spent++;
#endif
       admit(guess)
     }
  :: atomic { admitted[guess] && MAY_RENEW(guess) -> admit(guess) }
  /* Endorsing reads nothing that another step writes, so collecting endorsements and sealing can be one step. */
  :: atomic {
       admitted[guess] && MAY_SEAL(guess) ->
       select(list : 0 .. 7);
       list = list & asked[guess];
       endorse(guess, 0);
       endorse(guess, 1);
       endorse(guess, 2);
       if
       :: endorsers + 1 >= (list == asked[guess] -> FAULTS + 1 : GAP_ENDORSERS) -> seal(guess)
       :: else
       fi;
       list = 0;
       endorsers = 0
     }
  :: atomic {
       isSealed[guess] ->
       select(list : 0 .. 7);
       open(guess);
       list = 0
     }
  od
}

init {
  atomic { select(cutOff : 0 .. 3); run Query(0); run Query(1); run Query(2) }
}

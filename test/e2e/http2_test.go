package e2e

import (
	"path"
	"reflect"
	"runtime"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// TestOverHTTP2 runs the scenarios below a second time. Their gateways accept
// HTTP/2 in clear text, so URLs and keys are the same as over HTTP/1.1.
func TestOverHTTP2(t *testing.T) {
	t.Parallel()
	gatewaytest.UseHTTP2(t)
	for _, scenario := range overBothProtocols {
		name := runtime.FuncForPC(reflect.ValueOf(scenario).Pointer()).Name()
		t.Run(path.Ext(name)[1:], scenario)
	}
}

// overBothProtocols has a paragraph for each file. A new scenario belongs here unless it is
// about HTTP/1's bytes, or spends its time behind the listener: in Chrome, a compressor or a store, or waiting.
var overBothProtocols = []func(*testing.T){
	TestTheDoors,
	TestWithNoFileAPrivateOriginSeesThePublicName,
	TestAnOriginUnderItsOwnNameIsToldThePublicOne,

	TestAHitHasTheContractsHeadersAndSurvivesARestart,
	TestAConditionalOrRangeRequestFirstStoresTheWholePage,
	TestARangeOfAPageThatIsNotStoredComesFromTheOrigin,
	TestWhatTTLModeNeverStores,
	TestARequestWithTooMuchToSearchForStoresNothing,
	TestAnotherSpellingOfAURLCannotFillItsKey,
	TestWhatAProxySaysOfTheSiteIsKeyed,
	TestATrackingParameterReachesTheOriginButNoOtherVisitor,
	TestTheOriginsAgeCountsAgainstFreshness,
	TestVariantsAreKeptApartAndPurgedTogether,
	TestHTTPModeValidatesAndInvalidates,
	TestTheDoorsDoNotShareTheOriginsAnswers,
	TestACookieCountsOnWhicheverLineItIs,

	TestAcceptJoinsTheOriginsVaryLine,
	TestAMarkdownURLGivesNoHTMLWhenNothingCanRender,

	TestIgnoredCookiesCostNoHitAndLoginsDo,
	TestVaryCookieIsJudgedWithoutTheIgnoredOnes,
	TestACookiesNameStaysTextAndItsValueUnseen,
	TestOnlyStaticFilesHitForALogin,
	TestOptInHeedsOnlyTheUsersOwnBypassCookies,
	TestTheSettingsThatChangeWhatIsStoredOrReused,
	TestTTLModeKeysOnWhatVaryNames,
	TestSplitCookiesAreJudgedAsOne,

	TestAnOptInPageIsServedAfterTwoEqualAnswers,
	TestWhatOptInModeNeverStores,
	TestOneVisitorAskingTwiceProvesNothing,
	TestAPageForAHeaderCredentialIsNeverProved,
	TestAnAnswerOfAnotherSortBreaksTheRun,
	TestOptInVariantsAreProvedOneByOne,
	TestOptInPagesStayWithinTheMemoryBudget,
	TestOptInPagesGoWhenTheOriginComesBackFromARestart,

	TestWaitersShareAFillButNotItsCookie,
	TestWaitersOnAPrivateAnswerAreReleasedTogetherAndLaterOnesDoNotQueue,
	TestWaitersOfOtherVariantsGetTheirOwn,
	TestAPurgeWinsAgainstARunningFill,
	TestAFillOutlivesItsVisitor,
	TestABodyCutShortIsNeitherStoredNorJoinedToAStaleOne,
	TestTheThreeExpiryStrategies,
	TestAWaiterDoesNotRevalidateWhatWasPurgedMeanwhile,
	TestABodyThatCannotBeUnpackedLeavesTheGoodCopy,

	TestAMissIsStreamedToAllWhoWaitAndItsTrailerToItsOwnVisitor,
	TestAMissThatComesAtOnceKeepsItsTrailer,
	TestAVisitorCanTellThatAStreamedBodyBrokeOff,

	TestEveryKindOfFailureGetsTheStaleCopy,
	TestAGonePageReplacesItsCopy,
	TestAMissCountsOnceThoughItLooksTwice,
	TestAStorableErrorReadsItsStandInFromS3Once,

	TestAPluginsPurgeTakesItsPagesAndNoOthers,
	TestAPluginsPurgeOvertakesAFill,

	TestNoVisitorEverGetsAnothersBodyOrCookie,

	TestTheOriginGetsABrowsersRequest,
	TestATrustedProxyIsBelieved,
	TestTheVisitorGetsHintsFieldsAndTrailers,
	TestBodiesPassInEveryFraming,
	TestAnEarlyAnswerReachesAVisitorWhoIsStillSending,
	TestOnlyARequestWithoutEffectIsSentAgain,
	TestAnOriginsStrayBytesReachNoOtherVisitor,
	TestAConnectionThatWasSignedInServesNoOtherVisitor,
	TestEachEventPassesAtOnceInEveryMode,
	TestABodyThatBreaksOffDoesNotLookWhole,
	TestAnOriginOnIPv6,
	TestASilentOriginGives504AndAMissingOne502,
	TestAGatewayThatIsItsOwnOriginSaysSo,
	TestTheGatewayNamesItselfAndCountsAsAHop,

	TestTheOriginAnswersExpect,
	TestAVisitorWhoLeavesEndsTheOriginsRequest,

	TestAHeadJustWithinTheLimitsPassesAndNoLargerOne,
	TestRulesAnswerByThemselves,
	TestHealthIsOursUnlessTheHostIsProxied,

	TestAPanicEndsOnlyItsOwnRequest,

	TestASignatureNamesItsCrawler,
	TestBudgetsOfRequests,
	TestWhoCostsARender,

	TestADrainFinishesRunningRequests,
	TestADrainEndsStreamsPolitelyAndWaitsForTheRest,

	TestRendering,
}
